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

export async function latency(rig, { rounds, rate, seconds = 3 }) {
  const bytes = (seconds + SPARE_SECONDS) * DEFAULT_RATE;
  const sets = [objectsIn('large', Math.ceil(bytes / MIB), MIB), objectsIn('small', ASKED_FOR, 16 * KIB)];
  const count = sets.flatMap(({ paths }) => paths).length;
  const { stores, parent, remove } = await startStores(rig, bytes);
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

  const cell = (figure, digits) => () => formatSpread(spread(results.map(figure)), digits);
  const columns = {
    'GETs a second, copying': cell(({ busy }) => busy.requests / busy.seconds, 0),
    'p99 at rest, ms': cell(({ rest }) => rest.p99Ms, 2),
    'p99 copying, ms': cell(({ busy }) => busy.p99Ms, 2),
    Ratio: cell(({ rest, busy }) => busy.p99Ms / rest.p99Ms, 2),
    'Copied, MB/s': cell(({ speed }) => speed, 0),
  };
  return `${rate} GETs a second for objects of 16 KiB, while they and others of 1 MiB move between stores in ${parent}.
\n${formatTable(columns, [results])}`;
}
