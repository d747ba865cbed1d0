// The thread that measures one algorithm at one pool size. Ids and keys are fixed, so only time and memory vary.
import { createHash } from 'node:crypto';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { parentPort, workerData } from 'node:worker_threads';
import { buildPlacement } from '../../dist/placement/algorithms.js';
import { murmur3 } from '../../dist/placement/hashes.js';
import { layoutOf } from '../../dist/placement/placement.js';
import { finish } from '../../dist/util/steps.js';
import { spread } from '../statistics.js';

const KEY_BYTES = 16;
const { options, upstreams, keyCount, rounds } = workerData;
/** Balance needs every key. Movement and time do with fewer. */
const sample = keyCount / 4;

const keys = Buffer.from(createHash('shake128', { outputLength: (keyCount * KEY_BYTES) / 2 }).digest('hex'));
const listOf = (length) => Array.from({ length }, (_, at) => ({ id: `10.0.${at >> 8}.${at & 255}:8080`, weight: 1 }));
const members = listOf(upstreams);
const modulo = (list) => ({ members: list, hash: murmur3, cost: 1, owner: (hash) => hash % list.length });
const build = (list) => (options.algorithm === 'modulo' ? modulo(list) : finish(buildPlacement(options, list)));

function place({ placement, usable }, owners) {
  for (let key = 0; key < owners.length; key++) {
    owners[key] = placement.owner(placement.hash(keys, key * KEY_BYTES, (key + 1) * KEY_BYTES), usable);
  }
  return owners;
}

function ownerIds(layout, count) {
  return Array.from(place(layout, new Int32Array(count)), (index) => layout.placement.members[index].id);
}

/** What a placement keeps alive, on the heap and off it, averaged over enough copies to drown the noise. */
function retainedBytes() {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const used = () => {
    // The second collection waits for the first to release its buffers.
    collect();
    collect();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  const start = used();
  const copies = [];
  while (copies.length < Math.max(8, 2000 / upstreams)) copies.push(build(listOf(upstreams)));
  return (used() - start) / copies.length;
}

// First, while there is no other garbage to be freed during the count.
const bytes = retainedBytes();
const layout = layoutOf(build(members));
const before = ownerIds(layout, keyCount);
const loads = new Map();
for (const id of before) loads.set(id, (loads.get(id) ?? 0) + 1);

const timed = new Int32Array(Math.ceil(sample / layout.placement.cost));
const times = Array.from({ length: rounds }, () => {
  const start = performance.now();
  place(layout, timed);
  return ((performance.now() - start) * 1e6) / timed.length;
});

const movedBy = (list) =>
  ownerIds(layoutOf(build(list)), sample).filter((id, key) => id !== before[key]).length / sample;
parentPort.postMessage({
  busiest: Math.max(...loads.values()) / (keyCount / upstreams),
  join: movedBy(listOf(upstreams + 1)),
  leave: movedBy(members.toSpliced(upstreams / 2, 1)),
  nanoseconds: spread(times),
  bytes,
});
