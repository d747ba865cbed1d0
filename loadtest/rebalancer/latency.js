// Clients' latency while the rebalancer copies at its default rate, beside that of the same pool at rest.
import { formatSpread, formatTable } from '../output.js';
import { spread } from '../statistics.js';
import { applyLoad } from './load.js';
import { startProxy } from './proxy.js';
import { KIB, MIB, objectsIn, startStores } from './stores.js';

const DEFAULT_RATE = 100e6;
const ASKED_FOR = 100;
/** The copying must outlast the load. */
const SPARE_SECONDS = 1.5;

/** `perSecond` is the most that could be moved. */
const MOVES = [
  { size: '1 MiB', each: MIB, perSecond: DEFAULT_RATE / MIB },
  { size: '16 KiB', each: 16 * KIB, perSecond: 1500 },
];

async function measure(rig, { each, perSecond }, { rounds, rate, seconds = 3 }) {
  const others = Math.ceil((seconds + SPARE_SECONDS) * perSecond);
  const sets = [objectsIn('others', others, each), objectsIn('small', ASKED_FOR, 16 * KIB)];
  const count = sets.flatMap(({ paths }) => paths).length;
  const { stores, parent, remove } = await startStores(rig, others * each);
  const proxy = await startProxy(rig, [stores[0]], { rebalancer: { list: 'autoindex' } });
  for (const set of sets) stores[0].fill(set);
  const job = { url: proxy.url, folder: 'small', count: ASKED_FOR, seconds, rate };
  await applyLoad(rig, { ...job, rate: 0 });

  const results = [];
  for (let round = 1; round <= rounds; round++) {
    const rest = await applyLoad(rig, job);
    const earlier = await proxy.progress();
    proxy.reload([stores[round % 2]]);
    const before = await proxy.until('the first copy', (now) => now.bytes > earlier.bytes);
    const start = performance.now();
    const busy = await applyLoad(rig, job);
    const after = await proxy.progress();
    const speed = (after.bytes - before.bytes) / 1000 / (performance.now() - start);
    if (after.removed >= round * count) throw new Error('the copying ended before the load did');
    await proxy.settled(round * count);
    results.push({ rest, busy, speed });
  }
  stores[rounds % 2].verify(...sets);
  await proxy.stop();
  remove();
  return { results, parent };
}

export async function latency(rig, options) {
  const rows = [];
  for (const move of MOVES) rows.push({ ...move, ...(await measure(rig, move, options)) });
  const cell = (figure, digits) => (row) => formatSpread(spread(row.results.map(figure)), digits);
  const columns = {
    Others: ({ size }) => size,
    'GETs a second, copying': cell(({ busy }) => busy.requests / busy.seconds, 0),
    'p99 at rest, ms': cell(({ rest }) => rest.p99Ms, 2),
    'p99 copying, ms': cell(({ busy }) => busy.p99Ms, 2),
    Ratio: cell(({ rest, busy }) => busy.p99Ms / rest.p99Ms, 2),
    'Copied, MB/s': cell(({ speed }) => speed, 0),
  };
  return `${options.rate} GETs a second for objects of 16 KiB, while they and others move between stores in ${rows[0].parent}.
\n${formatTable(columns, rows)}`;
}
