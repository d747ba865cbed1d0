// The time to empty one store into another, beside curl's time to copy the same objects.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { formatSpread, formatTable } from '../output.js';
import { spread } from '../statistics.js';
import { startProxy } from './proxy.js';
import { KIB, MIB, objectsIn, startStores } from './stores.js';

const AT_ONCE = 8;
/** Two processes for each object are slow, so they are timed on a sample. */
const MOST_PIPED = 200;
const CURL = ['curl', '--disable', '--fail', '--no-progress-meter', '--noproxy', '127.0.0.1'];

const run = ([program, ...args]) => promisify(execFile)(program, args);

async function timed(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** Each fills `from`, and gives the seconds that it takes to get the objects to `to`. */
const WAYS = {
  async rebalancer({ rig, from, to, objects }) {
    const proxy = await startProxy(rig, [from], { rebalancer: { list: 'autoindex', rate: '100GB/s' } });
    proxy.unpin();
    from.fill(objects);
    const seconds = await timed(() => {
      proxy.reload([to]);
      return proxy.settled(objects.paths.length);
    });
    await proxy.stop();
    from.verify();
    return seconds;
  },

  piped({ rig, from, to, objects }) {
    from.fill(objects);
    // Each shell takes its share of the paths, so that no more processes start than the two for each object.
    const curl = CURL.join(' ');
    const script = `for path; do ${curl} ${from.url}$path | ${curl} -T - ${to.url}$path || exit 255; done`;
    const share = Math.ceil(objects.paths.length / AT_ONCE);
    const list = rig.write('paths', objects.paths.join('\n'));
    return timed(() => run(['xargs', '-a', list, '-P', AT_ONCE, '-n', share, 'sh', '-c', script, 'sh']));
  },

  async parallel({ rig, from, to, objects, folder }) {
    from.fill(objects);
    const held = mkdtempSync(join(folder, 'held-'));
    const transfers = (option, { url }) => {
      const lines = objects.paths.map((path) => `url = ${url}${path}\n${option} = ${join(held, basename(path))}\n`);
      const list = rig.write('transfers', lines.join(''));
      return [...CURL, '--parallel', '--parallel-immediate', '--parallel-max', AT_ONCE, '--config', list];
    };
    const [down, up] = [transfers('output', from), transfers('upload-file', to)];
    const seconds = await timed(() => run(down).then(() => run(up)));
    rmSync(held, { recursive: true });
    return seconds;
  },
};

export async function copy(rig, { objects: count, rounds }) {
  const rows = [
    { size: '16 KiB', objects: objectsIn('objects', count, 16 * KIB), times: [] },
    { size: '1 MiB', objects: objectsIn('objects', Math.ceil(count / 10), MIB), times: [] },
  ];
  const { stores, folder, parent, remove } = await startStores(rig, count * MIB * 0.3);
  const [from, to] = stores;
  for (const { objects, times } of rows) {
    for (let round = 0; round < rounds; round++) {
      const seconds = {};
      for (const [name, way] of Object.entries(WAYS)) {
        const sample = { ...objects, paths: objects.paths.slice(0, name === 'piped' ? MOST_PIPED : undefined) };
        const scale = objects.paths.length / sample.paths.length;
        seconds[name] = scale * (await way({ rig, from, to, objects: sample, folder }));
        to.verify(sample);
        for (const store of stores) store.clear();
      }
      times.push(seconds);
    }
  }
  remove();

  const cell = (figure) => (row) => formatSpread(spread(row.times.map(figure)), 2);
  const columns = {
    Objects: ({ size, objects }) => `${objects.paths.length} of ${size}`,
    'Rebalancer, s': cell(({ rebalancer }) => rebalancer),
    'Piped curl, s': cell(({ piped }) => piped),
    'Ratio to piped': cell(({ rebalancer, piped }) => rebalancer / piped),
    'curl --parallel, s': cell(({ parallel }) => parallel),
    'Ratio to --parallel': cell(({ rebalancer, parallel }) => rebalancer / parallel),
  };
  return `Emptying a store in ${parent}, from the reload until nothing is pending. The proxy and curl may use every core.
curl only copies: it does not list, read back or delete. Piped curl's time is scaled up from ${MOST_PIPED} objects.\n\n${formatTable(columns, rows)}`;
}
