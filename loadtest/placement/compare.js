// Compares the algorithms. Each runs in a thread of its own, so that V8 compiles the look-up for it alone.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { formatSpread, formatTable } from '../output.js';

const KEYS = 2 ** 19;
const POOL_SIZES = [10, 1000];
const CONTENDERS = {
  'modulo (baseline)': { algorithm: 'modulo' },
  'ring, 150 vnodes': { algorithm: 'ring', vnodes: 150 },
  'ring, 1024 vnodes': { algorithm: 'ring', vnodes: 1024 },
  nginx: { algorithm: 'nginx' },
  rendezvous: { algorithm: 'rendezvous' },
  maglev: { algorithm: 'maglev' },
  jump: { algorithm: 'jump' },
};

export async function compareAlgorithms(rounds) {
  const pools = [];
  for (const upstreams of POOL_SIZES) {
    const rows = [];
    for (const [name, options] of Object.entries(CONTENDERS)) {
      const workerData = { options, upstreams, keyCount: KEYS, rounds };
      const worker = new Worker(new URL('./measure.js', import.meta.url), { workerData });
      const [[figures]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
      rows.push({ name, ...figures });
    }
    pools.push({ upstreams, keys: KEYS, rows });
  }
  return pools;
}

export function formatComparison({ upstreams, keys, rows }) {
  const percent = (share) => `${(share * 100).toFixed(2)}%`;
  const columns = {
    Algorithm: (row) => row.name,
    'Busiest/mean': (row) => row.busiest.toFixed(3),
    'Moved by a join': (row) => percent(row.join),
    'Moved by a leave': (row) => percent(row.leave),
    'ns/look-up': (row) => formatSpread(row.nanoseconds, 0),
    KiB: (row) => (row.bytes / 1024).toFixed(0),
  };
  const ideal = `Ideally a join moves ${percent(1 / (upstreams + 1))} and a leave ${percent(1 / upstreams)}.`;
  return `${upstreams} upstreams, ${keys} keys. ${ideal}\n\n${formatTable(columns, rows)}`;
}
