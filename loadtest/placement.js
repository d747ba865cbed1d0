// Time and allocation of one look-up, from the bytes of a key to the index of its owner; then every algorithm compared.
import { randomBytes } from 'node:crypto';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { program } from 'commander';
import { murmur3 } from '../dist/placement/hashes.js';
import { layoutOf } from '../dist/placement/placement.js';
import { buildRing, virtualNodes } from '../dist/placement/ring.js';
import { finish } from '../dist/util/steps.js';
import { wholeNumber } from './options.js';
import { describeMachine, formatSpread, formatTable } from './output.js';
import { compareAlgorithms, formatComparison } from './placement/compare.js';
import { median, spread } from './statistics.js';

const UPSTREAMS = 10;
const VNODES = 1000;
const KEY_BYTES = 16;
// Too many for the branch predictor to learn.
const KEYS = 65_536;
const PASSES = 64;

const options = program
  .description('Measures a ring look-up beside hash modulo N, and compares the algorithms.')
  .option('--rounds <count>', 'rounds for each method', wholeNumber, 15)
  .option('--json', 'print JSON')
  .parse()
  .opts();

const keys = Buffer.from(randomBytes((KEYS * KEY_BYTES) / 2).toString('hex'));
const members = Array.from({ length: UPSTREAMS }, (_, index) => ({ id: `upstream-${index}`, weight: 1 }));
const { placement: ring, usable } = layoutOf(finish(buildRing(members, virtualNodes(VNODES))));

// Each method has its own loop: a shared one would add a call that V8 cannot inline.
const METHODS = {
  ring(owned) {
    for (let at = 0; at < keys.length; at += KEY_BYTES)
      owned[ring.owner(ring.hash(keys, at, at + KEY_BYTES), usable)]++;
  },
  modulo(owned) {
    for (let at = 0; at < keys.length; at += KEY_BYTES) owned[murmur3(keys, at, at + KEY_BYTES) % UPSTREAMS]++;
  },
};

/** Growth of the heap during `work`, plus whatever was collected meanwhile. */
function bytesAllocated(work) {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  work();
  const growth = getHeapStatistics().used_heap_size - before;
  const freed = ({ beforeGC, afterGC }) => beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  return profiler.stop().statistics.reduce((sum, collection) => sum + freed(collection), growth);
}

function measure(method) {
  const lookUps = KEYS * PASSES;
  const owned = new Int32Array(UPSTREAMS);
  const start = performance.now();
  const bytes = bytesAllocated(() => {
    for (let pass = 0; pass < PASSES; pass++) method(owned);
  });
  const elapsed = performance.now() - start;
  if (owned.reduce((sum, count) => sum + count) !== lookUps) throw new Error('Some keys found no owner.');
  return { nanoseconds: (elapsed * 1e6) / lookUps, bytes: bytes / lookUps };
}

const round = () => Object.values(METHODS).map(measure);
round(); // Warm-up.
const rounds = Array.from({ length: options.rounds }, round);
const results = Object.keys(METHODS).map((method, at) => ({
  method,
  nanoseconds: spread(rounds.map((samples) => samples[at].nanoseconds)),
  bytes: median(rounds.map((samples) => samples[at].bytes)),
}));

const comparison = await compareAlgorithms(options.rounds);

const setting = { machine: describeMachine(), points: ring.points.length, keyBytes: KEY_BYTES, rounds: options.rounds };
if (options.json) {
  console.log(JSON.stringify({ ...setting, results, comparison }, null, 2));
} else {
  const columns = {
    Method: (row) => row.method,
    'ns/look-up': (row) => formatSpread(row.nanoseconds, 1),
    'Bytes/look-up': (row) => row.bytes.toFixed(2),
  };
  console.log(`${setting.machine}; ${setting.points} points, ${KEY_BYTES}-byte keys, rounds: ${setting.rounds}\n`);
  console.log(formatTable(columns, results));
  for (const pool of comparison) console.log(`\n${formatComparison(pool)}`);
}
