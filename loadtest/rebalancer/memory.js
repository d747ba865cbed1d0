// The proxy's peak resident memory through one sweep of many keys, a few of which it has to move.
import { readFileSync } from 'node:fs';
import { HashRing } from '../../dist/index.js';
import { formatTable } from '../output.js';
import { generatingStore, LIST, pathOf } from './generating-store.js';
import { startProxy } from './proxy.js';

const IDS = ['a', 'b', 'c'];
const REPLICAS = 2;
const MISPLACED_ONE_IN = 1000;

const peakBytes = (pid) => Number(/^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;

async function sweep(rig, keys) {
  const stores = await Promise.all(IDS.map((id) => generatingStore(id, keys)));
  const poolWith = (sweep) => ({ replicas: { count: REPLICAS }, rebalancer: { list: { lines: LIST }, sweep } });
  // The stores are empty at first. Otherwise the proxy would begin by asking them about every object.
  const proxy = await startProxy(rig, stores, poolWith('1h'));
  const before = peakBytes(proxy.pid);

  const ring = new HashRing(IDS);
  const misplaced = [];
  for (let index = 0; index < keys; index++) {
    const homes = ring.getReplicas(pathOf(index), REPLICAS);
    const astray = index % MISPLACED_ONE_IN === 0;
    if (astray) misplaced.push({ index, homes });
    for (const { id, held } of stores) held[index] = Number(astray ? id !== homes[0] : homes.includes(id));
  }

  const start = performance.now();
  proxy.reload(stores, poolWith('100ms'));
  const { removed } = await proxy.until('the sweep', (now) => now.removed >= misplaced.length, 250);
  const [seconds, peak] = [(performance.now() - start) / 1000, peakBytes(proxy.pid)];
  await proxy.stop();
  for (const store of stores) store.close();
  const isHome = ({ index, homes }) => stores.every(({ id, held }) => Boolean(held[index]) === homes.includes(id));
  if (removed !== misplaced.length || !misplaced.every(isHome)) throw new Error('the sweep moved the wrong objects');
  return { keys, removed, seconds, before, peak };
}

export async function memory(rig, { thousands }) {
  const rows = [await sweep(rig, thousands * 100), await sweep(rig, thousands * 1000)];
  const columns = {
    Keys: ({ keys }) => String(keys),
    Misplaced: ({ removed }) => String(removed),
    Seconds: ({ seconds }) => seconds.toFixed(1),
    'Peak before, MB': ({ before }) => (before / 1e6).toFixed(0),
    'Peak, MB': ({ peak }) => (peak / 1e6).toFixed(0),
  };
  return `Resident memory through a sweep of ${IDS.length} stores that list ${REPLICAS} copies of each key.
\n${formatTable(columns, rows)}`;
}
