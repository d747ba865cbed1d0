// Clients' latency while the rebalancer copies at its default rate, beside that of the same pool at rest.
import { formatSpread, formatTable } from '../output.js';
import { Rig } from '../relay/rig.js';
import { spread } from '../statistics.js';
import { applyLoad } from './load.js';
import { startProxy } from './proxy.js';
import { KIB, MIB, objectsIn, startStores } from './stores.js';

const ASKED_FOR = 100;
/** What each folder holds. */
const MIX = { small: 140, large: 20 };
/** The move must outlast the load. */
const FOLDERS_A_SECOND = 2;

const LOADS = [
  { load: 'Paced, stores take 5 ms', paced: true, delayMs: 5 },
  { load: 'Paced, stores answer at once', paced: true, delayMs: 0 },
  { load: 'Flat out, stores answer at once', paced: false, delayMs: 0 },
];

/** Their names alternate, so that large objects move among small ones. */
function folderOf(name) {
  const [small, large] = [objectsIn(name, MIX.small, 16 * KIB), objectsIn(name, MIX.small, MIB)];
  const some = large.paths.filter((_, index) => index % (MIX.small / MIX.large) === 0);
  return [small, { ...large, paths: some.map((path) => `${path}-large`) }];
}

/** A virtual core that has gone idle can take milliseconds to wake, which would hide all else. */
async function keepAwake(rig) {
  const command = ['chrt', '--idle', 0, 'sh', '-c', 'echo awake; while :; do :; done'];
  for (const core of ['load', 'proxy']) await rig.serve(core, undefined, { command, ready: /awake/ });
}

async function measure(rig, { paced, delayMs }, { rounds, rate, seconds = 40 }) {
  const folders = Array.from({ length: seconds * FOLDERS_A_SECOND }, (_, index) => folderOf(`others${index}`));
  const sets = [...folders.flat(), objectsIn('small', ASKED_FOR, 16 * KIB)];
  const count = sets.flatMap(({ paths }) => paths).length;
  const { stores, parent, remove } = await startStores(rig, folders.length * (MIX.large + 3) * MIB, delayMs);
  const proxy = await startProxy(rig, [stores[0]], { rebalancer: { list: 'autoindex', sweep: '1h' } });
  proxy.unpin();
  for (const set of sets) stores[0].fill(set);
  const job = { url: proxy.url, folder: 'small', count: ASKED_FOR, seconds, rate: paced ? rate : 0 };
  await keepAwake(rig);
  for (const warm of [0, job.rate]) await applyLoad(rig, { ...job, seconds: Math.ceil(seconds / 8), rate: warm });

  const results = [];
  for (let round = 1; round <= rounds; round++) {
    const rest = await applyLoad(rig, { ...job, seconds: Math.ceil(seconds / 2) });
    const before = await proxy.progress();
    proxy.reload([stores[round % 2]]);
    const busy = await applyLoad(rig, job);
    const after = await proxy.progress();
    const speed = (after.bytes - before.bytes) / 1e6 / busy.seconds;
    if (speed === 0 || after.removed >= round * count) throw new Error('the copying did not last as long as the load');
    results.push({ rest, busy, speed });
    await proxy.settled(round * count);
  }
  stores[rounds % 2].verify(...sets);
  await proxy.stop();
  remove();
  return { results, parent };
}

export async function latency(_rig, options) {
  const rows = [];
  for (const load of LOADS) {
    const rig = new Rig();
    rows.push({ ...load, ...(await measure(rig, load, options)) });
    rig.close();
  }
  const cell = (figure, digits) => (row) => formatSpread(spread(row.results.map(figure)), digits);
  const columns = {
    Load: ({ load }) => load,
    'p99 at rest, ms': cell(({ rest }) => rest.p99Ms, 2),
    'p99 copying, ms': cell(({ busy }) => busy.p99Ms, 2),
    Ratio: cell(({ rest, busy }) => busy.p99Ms / rest.p99Ms, 2),
    'Copied, MB/s': cell(({ speed }) => speed, 1),
  };
  return `GETs of 16 KiB on 32 connections, from the reload on, while objects of 16 KiB and 1 MiB move between stores in ${rows[0].parent}.
Paced is ${options.rate} a second. The proxy may use every core.\n\n${formatTable(columns, rows)}`;
}
