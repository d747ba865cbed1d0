// The proxy's CPU for each request with a rebalancer at rest, beside that of the same pool without one.
import { formatSpread, formatTable } from '../output.js';
import { cpuSeconds } from '../relay/proc.js';
import { spread } from '../statistics.js';
import { applyLoad } from './load.js';
import { startProxy } from './proxy.js';
import { KIB, MIB, objectsIn, startStores } from './stores.js';

const OBJECTS = 1000;
const BODY = 'x'.repeat(KIB);
const METHODS = { GET: undefined, PUT: BODY };

export async function cost(rig, { rounds, seconds = 2 }) {
  const { stores, remove } = await startStores(rig, 16 * MIB);
  const port = await rig.port();
  await rig.serve('load', port, { command: ['redis-server', '--bind', '127.0.0.1', '--port', port, '--save', ''] });
  const pool = { rebalancer: { list: 'autoindex' } };
  const rows = [];
  for (const [name, settings, top] of [
    ['None', {}],
    ['State in memory', pool],
    ['state.file', pool, { state: { file: 'state' } }],
    ['Redis', pool, { redis: { url: `redis://127.0.0.1:${port}` } }],
  ]) {
    rows.push({ name, proxy: await startProxy(rig, stores, settings, top), GET: [], PUT: [] });
  }
  for (const path of objectsIn('objects', OBJECTS, KIB).paths) {
    const response = await fetch(rows[0].proxy.url + path, { method: 'PUT', body: BODY });
    if (!response.ok) throw new Error(`a PUT was answered with ${response.status}`);
  }

  // Round 0 warms the proxies up.
  for (let round = 0; round <= rounds; round++) {
    for (const [method, body] of Object.entries(METHODS)) {
      for (const row of round % 2 ? rows : rows.toReversed()) {
        const { pid, url } = row.proxy;
        const before = cpuSeconds(pid);
        const { requests } = await applyLoad(rig, { url, folder: 'objects', count: OBJECTS, seconds, body });
        if (round > 0) row[method].push(((cpuSeconds(pid) - before) * 1e6) / requests);
      }
    }
  }
  for (const { proxy } of rows) await proxy.stop();
  remove();

  const columns = { Rebalancer: ({ name }) => name };
  for (const method of Object.keys(METHODS)) {
    const ratios = (row) => row[method].map((cpu, round) => cpu / rows[0][method][round]);
    columns[`${method}, µs`] = (row) => formatSpread(spread(row[method]), 0);
    columns[`${method} ratio`] = (row) => formatSpread(spread(ratios(row)), 2);
  }
  return `The proxy's CPU for each request, at full load, with objects of 1 KiB in two stores and no replicas.
\n${formatTable(columns, rows)}`;
}
