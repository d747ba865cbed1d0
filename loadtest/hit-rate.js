// The hit rate of a pool of caches as a fourth joins three warm ones. It counts, and times nothing.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { pino } from 'pino';
import { startProxy } from '../dist/index.js';
import { findTool } from '../scripts/tools.js';
import { lookAside, startServer, varnish } from './hit-rate/caches.js';
import { describeMachine, formatTable } from './output.js';

const CLI = fileURLToPath(new URL('../dist/cli.js', import.meta.url));
const PATHS = Array.from({ length: 1000 }, (_, index) => `/object-${index}`);
const [ROUNDS, READS, WINDOW_ROUNDS] = [8, 500, 4];
const handoff = { window: '1h' };
const CASES = [
  { name: 'Look-aside, plain ring', cache: lookAside },
  { name: 'Look-aside, handoff', cache: lookAside, settings: { handoff } },
  { name: 'Look-aside, handoff and migrate', cache: lookAside, settings: { handoff }, migrates: true },
  { name: 'Look-aside, rebalancer', cache: lookAside, settings: { rebalancer: { list: { lines: '/_keys' } } } },
  { name: 'Varnish, plain ring', cache: varnish },
  { name: 'Varnish, slow start', cache: varnish, settings: { slowStart: `${ROUNDS}s` } },
  { name: 'Varnish, warmed from the old ring', cache: varnish, warms: true },
];

const portOf = ({ addresses }) => addresses[0].split(':')[1];
const agent = new Agent({ keepAlive: true });
const client = (port) => (method, path, body) =>
  new Promise((resolve, reject) => {
    const sent = request({ host: '127.0.0.1', port, method, path, agent }, (response) => {
      response.toArray().then((chunks) => resolve({ status: response.statusCode, body: chunks.join('') }), reject);
    });
    sent.setTimeout(10_000, () => sent.destroy(new Error(`no answer to ${method} ${path}`)));
    sent.on('error', reject).end(body);
  });

/** The same uniform draw for every case. */
function readsOf(round) {
  const draw = (index) => createHash('md5').update(`${round} ${index}`).digest().readUInt32BE();
  return Array.from({ length: READS }, (_, index) => PATHS[draw(index) % PATHS.length]);
}

async function migrate(folder, old, next) {
  const files = Object.entries({ old: JSON.stringify(old), next: JSON.stringify(next), keys: PATHS.join('\n') });
  for (const [name, text] of files) writeFileSync(join(folder, name), text);
  await promisify(execFile)(process.execPath, [CLI, 'migrate', 'old', 'next', '--keys', 'keys'], { cwd: folder });
}

async function measure({ cache, settings, migrates, warms }, folder, started) {
  let misses = 0;
  const origin = await startServer(({ url }, response) => {
    misses++;
    response.setHeader('Cache-Control', 'max-age=3600').end(url);
  });
  started.push(origin);
  const upstreams = [];
  const configOf = (count, more) => ({
    listen: '127.0.0.1:0',
    admin: false,
    pools: { cache: { key: 'path', health: false, upstreams: upstreams.slice(0, count), ...more } },
  });
  const addCache = async (oldRing) => {
    const added = await cache.start({ origin, oldRing, folder, client });
    started.push(added);
    upstreams.push({ id: `cache-${upstreams.length + 1}`, address: `127.0.0.1:${added.port}` });
    return added;
  };
  const startRing = async (more) => {
    const ring = await startProxy(configOf(3, more), { log: pino({ enabled: false }) });
    started.push({ stop: () => ring.close() });
    return ring;
  };
  while (upstreams.length < 3) await addCache();
  const newcomer = await addCache(warms && portOf(await startRing()));
  const proxy = await startRing(settings);
  const [toProxy, toOrigin] = [client(portOf(proxy)), client(origin.port)];
  const hitRate = async (paths) => {
    misses = 0;
    for (const path of paths) {
      const { status, body } = await cache.fetch(path, toProxy, toOrigin);
      if (status !== 200 || body !== path) throw new Error(`${path} answered ${status}: ${body}`);
    }
    return 1 - misses / paths.length;
  };

  await hitRate(PATHS);
  const rates = [await hitRate(readsOf(0))];
  await proxy.reload(configOf(4, settings));
  const joined = performance.now();
  for (let round = 1; round <= ROUNDS; round++) {
    // Slow start goes by the clock, so its rounds are a second apart.
    if (settings?.slowStart) await setTimeout(Math.max(0, joined + (round - 0.5) * 1000 - performance.now()));
    rates.push(await hitRate(readsOf(round)));
    if (round === WINDOW_ROUNDS && warms) await newcomer.useOrigin();
    if (round === WINDOW_ROUNDS && migrates) await migrate(folder, configOf(3), configOf(4));
    if (round === WINDOW_ROUNDS && settings?.handoff) await proxy.reload(configOf(4));
  }
  return rates;
}

const rows = [];
for (const one of CASES) {
  if (one.cache === varnish && !findTool('varnishd')) {
    console.error(`Skipped: "${one.name}" needs varnishd`);
    continue;
  }
  const [folder, started] = [mkdtempSync(join(tmpdir(), 'ringway-')), []];
  try {
    rows.push({ name: one.name, rates: await measure(one, folder, started) });
  } finally {
    agent.destroy();
    await Promise.all(started.map((part) => part.stop()));
    rmSync(folder, { recursive: true, force: true });
  }
}

const columns = { 'Hits, %': ({ name }) => name };
for (let round = 0; round <= ROUNDS; round++) {
  columns[round === 0 ? 'Before' : `Round ${round}`] = ({ rates }) => (rates[round] * 100).toFixed(1);
}
console.log(`${describeMachine()}. ${PATHS.length} objects, ${READS} reads a round.`);
console.log(`Handoff and warming end after round ${WINDOW_ROUNDS}.\n\n${formatTable(columns, rows)}`);
