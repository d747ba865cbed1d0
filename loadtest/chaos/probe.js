// Preloaded into the proxy and its workers. On SIGUSR2 it writes what the process holds to a file, because a worker's
// IPC channel belongs to its primary.
import { createHook } from 'node:async_hooks';
import { readdirSync, readlinkSync, renameSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { getHeapSpaceStatistics } from 'node:v8';

const { CHAOS_DIST, CHAOS_FOLDER } = process.env;
const { clock } = await import(pathToFileURL(`${CHAOS_DIST}/util/clock.js`));

// `process.getActiveResourcesInfo()` would miss the timers that do not keep the process alive.
const timers = new Set();
createHook({
  init: (id, type) => type === 'Timeout' && timers.add(id),
  destroy: (id) => timers.delete(id),
}).enable();

function isSocket(descriptor) {
  try {
    return readlinkSync(`/proc/self/fd/${descriptor}`).startsWith('socket:');
  } catch {
    return false;
  }
}

process.on('SIGUSR2', () => {
  // The second collection waits for the buffers that the first let go.
  globalThis.gc();
  globalThis.gc();
  const data = getHeapSpaceStatistics().filter((space) => !space.space_name.startsWith('code'));
  const held = {
    sockets: readdirSync('/proc/self/fd').filter(isSocket).length,
    timers: timers.size,
    deadlines: clock.watching,
    heap: data.reduce((sum, space) => sum + space.space_used_size, 0),
    buffers: process.memoryUsage().arrayBuffers,
  };
  const file = `${CHAOS_FOLDER}/held-${process.pid}`;
  writeFileSync(`${file}.new`, JSON.stringify(held));
  renameSync(`${file}.new`, file);
});
