import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { keys, owners } from '../support/client.js';
import { CLI, configFor, ringway, serve, writeConfig } from '../support/ringway.js';
import { startProcess, tempFolder } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';

const listed = (ids) => [...ids].map((id) => ({ id, address: '127.0.0.1:9' }));
const fileOf = (ids, pool, top) => writeConfig(configFor(listed(ids), pool, top));
const planOf = async (...args) => JSON.parse((await ringway(['plan', ...args, '--json'])).stdout).pools[0];

it('predicts exactly what a running proxy then moves, as does lookup', async () => {
  const upstreams = await startUpstreams(4);
  const [old, next] = [configFor(upstreams.slice(0, 3)), configFor(upstreams)];
  const files = [writeConfig(old), writeConfig(next)];
  const some = keys(500).sort();
  const proxy = await serve(old);
  const before = await owners(proxy.port, some);
  await proxy.reload(next);
  const after = await owners(proxy.port, some);

  const input = some.toReversed().join('\n');
  const moves = some.flatMap((key, at) =>
    before[at] === after[at] ? [] : `MOVE ${key} FROM ${before[at]} TO ${after[at]}\n`,
  );
  expect((await ringway(['plan', ...files, '--keys', '-'], { input })).stdout).toBe(moves.join(''));
  const { stdout } = await ringway(['lookup', '-c', files[1]], { input: some.join('\n') });
  expect(stdout).toBe(some.map((key, at) => `${key}\t${after[at]}\n`).join(''));

  const plan = await planOf(...files);
  expect(plan).toMatchObject({ exact: true, least: expect.closeTo(0.25), modulo: expect.closeTo(0.75) });
  expect(plan.moved).toBeCloseTo(await proxy.metric('keyspace_moved_total'), 9);
  expect(plan.ranges.reduce((sum, { start, end }) => sum + end - start + 1, 0) / 2 ** 32).toBeCloseTo(plan.moved, 9);
  expect(plan.transfers.map(({ from, to }) => from + to).sort()).toEqual(['ad', 'bd', 'cd']);
});

it('gates a pipeline with --max-moved, and needs no secrets', async () => {
  const files = [fileOf('abc'), fileOf('abcd', {}, { admin: { token: '${NOT_SET}' } })];
  const [within, over, unclear] = await Promise.all(
    ['30%', '20%', '0.2'].map((most) => ringway(['plan', ...files, '--max-moved', most])),
  );
  expect(within).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^pool app: 2\d\.\d\d% of keys move \(exact\)/),
  });
  expect(over).toMatchObject({ code: 1, stderr: expect.stringContaining('more than --max-moved 20.00%') });
  expect(unclear).toMatchObject({ code: 1, stderr: expect.stringContaining('as in 25%') });
});

it.each([
  [{ key: 'path' }, 'key changes from header x-user to path'],
  [{ algorithm: 'maglev' }, 'algorithm changes from ring to maglev'],
])('calls %o a reshuffle, and labels its sample', async (change, cause) => {
  const { stdout } = await ringway(['plan', fileOf('abcd'), fileOf('abcd', change)]);
  expect(stdout).toMatch(/7\d\.\d\d% of keys move \(sampled from \d+ hashes\)/);
  expect(stdout).toContain(`RESHUFFLE: ${cause}`);
});

it.each(['nginx', 'rendezvous', 'maglev', 'jump'])('plans a join under %s', async (algorithm) => {
  const plan = await planOf(fileOf('abc', { algorithm }), fileOf('abcd', { algorithm }));
  expect(plan).toMatchObject({ exact: algorithm === 'nginx', moved: expect.closeTo(0.25, 1), reshuffles: [] });
});

it('reports each pool, and asks which one a list of keys is for', async () => {
  const { app } = configFor(listed('ab')).pools;
  const withPools = (pools) => writeConfig({ listen: 80, routes: [{ pool: 'same' }], pools });
  const files = [withPools({ same: app, gone: app }), withPools({ same: app, fresh: app })];
  expect((await ringway(['plan', ...files])).stdout).toMatch(/same: no key moves.*gone: removed.*fresh: new/s);
  expect((await ringway(['plan', ...files, '--keys', '-'])).stderr).toContain('give --pool');
});

it('reads key files as people save them, and refuses what is not text', async () => {
  const files = [fileOf('a'), fileOf('b')];
  const run = (bytes) => {
    const file = join(tempFolder(), 'keys');
    writeFileSync(file, bytes);
    return ringway(['plan', ...files, '--keys', file]);
  };
  const messy = '\ufeff🙂\r\n\r\n  b \r\n\uff21\rb\n';
  const results = await Promise.all(
    [messy, Buffer.from(messy, 'utf16le'), Buffer.from(messy, 'utf16le').swap16()].map(run),
  );
  const expected = ['b', '\uff21', '🙂'].map((key) => `MOVE ${key} FROM a TO b\n`).join('');
  expect(results.map(({ stdout }) => stdout)).toEqual([expected, expected, expected]);
  expect(await run(Buffer.from('a\ncaf\xe9\n', 'latin1'))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('keys:2:'),
  });
});

it('plan and lookup take every spelling of a path as one key under normalPath', async () => {
  const [raw, normal] = [fileOf('abcdef', { key: 'path' }), fileOf('abcdef', { key: 'normalPath' })];
  const input = keys(8, '/x/../user%3A').join('\n');
  const { stdout } = await ringway(['lookup', '-c', normal, '--json', '/x/../user%3A1', '/user:1']);
  expect(new Set(stdout.match(/"hash":\d+/g)).size).toBe(1);
  expect((await ringway(['plan', raw, normal, '--keys', '-'], { input })).stdout).toContain('MOVE /x/../user%3A');
});

it('lookup gives preference lists, and skips a drained upstream', async () => {
  const { stdout } = await ringway(['lookup', '-c', fileOf('abc'), '--replicas', '5', '--json', 'x']);
  const { preference } = JSON.parse(stdout);
  expect(preference.toSorted()).toEqual(['a', 'b', 'c']);
  const drained = listed('abc').map((one) => ({ ...one, drain: one.id === preference[0] }));
  const second = await ringway(['lookup', '-c', writeConfig(configFor(drained)), '--replicas', '2', 'x']);
  expect(second.stdout).toBe(`x\t${preference[1]}\t${preference[2]}\n`);
});

it('lookup ends quietly when its reader does', async () => {
  const pipeline = startProcess('sh', [
    '-c',
    'seq 10000000 | "$0" "$1" lookup -c "$2" | head -n 1',
    process.execPath,
    CLI,
    fileOf('a'),
  ]);
  await pipeline.exited;
  expect(pipeline).toMatchObject({ stdout: '1\ta\n', stderr: '' });
});
