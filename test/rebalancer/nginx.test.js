import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { keys, request } from '../support/client.js';
import { startNginx } from '../support/nginx.js';
import { describeWith } from '../support/tools.js';
import { poolOf, startPool } from './rig.js';

const STORE =
  'root .; dav_methods PUT DELETE; create_full_put_path on; autoindex on; autoindex_format json; index .none;';

async function startWebDav(id) {
  const server = await startNginx(
    ({ port }) => `server { listen 127.0.0.1:${port}; ${STORE.replace('.', 'objects')} }`,
  );
  const root = join(server.folder, 'objects');
  const files = () => {
    const all = statSync(root, { throwIfNoEntry: false }) ? readdirSync(root, { recursive: true }) : [];
    return all.filter((name) => statSync(join(root, name)).isFile());
  };
  return {
    id,
    port: server.port,
    entry: { id, address: server.address },
    files,
    read: (name) => readFileSync(join(root, name), 'utf8'),
  };
}

describeWith(['nginx'], 'nginx as a store', () => {
  it('reports names that could be several keys, and moves them, with their tags, once the key is normalPath', async () => {
    const [a, b, c] = [await startWebDav('a'), await startWebDav('b'), await startWebDav('c')];
    const configOf = (stores, key) => poolOf(stores, { key, rebalancer: { list: 'autoindex' } });
    const proxy = await startPool(configOf([a, b], 'path'));
    await proxy.settled();
    const [plain, escaped] = [keys(20, '/a%20b/plain'), keys(20, '/users/user%3A')];
    await proxy.put([...plain, ...escaped], 'first');
    const tags = () => Promise.all(escaped.map(async (path) => (await proxy.send('HEAD', path)).headers.etag));
    for (const path of escaped) await proxy.send('PUT', path, 'first', { Date: 'Tue, 01 Jan 2019 00:00:00 GMT' });
    const [before, left] = [await tags(), a.files().filter((name) => name.includes(':'))];
    const listing = async () => (await proxy.status()).reason;

    await proxy.reload(configOf([b, c], 'path'));
    await expect.poll(listing).toMatch(/20 listed names could be several keys/);
    await expect.poll(() => a.files()).toEqual(left);
    expect(await proxy.read([...plain, ...escaped])).toEqual(['first']);

    await proxy.reload(configOf([b, c], 'normalPath'));
    expect(await proxy.read([...plain, ...escaped, ...keys(20, '/users/user:')])).toEqual(['first']);
    await proxy.settled();
    expect([a.files(), b.files().length + c.files().length, await tags()]).toEqual([[], 40, before]);
    expect((await proxy.status()).conflicts).toBe(0);
    for (const [at, path] of escaped.entries())
      expect((await proxy.homesOf(path, [b, c]))[0].files()).toContain(`users/user:-${at}`);
  });

  it('names an object whose place an empty folder has taken, and lets a client delete it', async () => {
    const [a, b] = [await startWebDav('a'), await startWebDav('b')];
    const configOf = (stores) => poolOf(stores, { key: 'normalPath', rebalancer: { list: 'autoindex' } });
    const proxy = await startPool(configOf([a]));
    await proxy.put(['/f'], 'first');
    await request(b.port, { method: 'PUT', path: '/f/x', body: 'x' });
    await request(b.port, { method: 'DELETE', path: '/f/x' });
    await proxy.reload(configOf([b]));
    const named = [{ target: '/f', why: 'b: PUT answered 409; it may have a folder of that name' }];
    await expect.poll(async () => (await proxy.status()).examples).toEqual(named);
    expect(await proxy.read(['/f'])).toEqual(['first']);
    await proxy.remove(['/f']);
    await proxy.settled();
    expect(a.files()).toEqual([]);
  });

  it('refuses a write that no listing would show', async () => {
    const store = await startWebDav('a');
    const proxy = await startPool(poolOf([store], { key: 'normalPath', rebalancer: { list: 'autoindex' } }));
    const refused = ['/.hidden', '/a/%2eb/c', '/folder/', '/a/ringway-probe-0123456789abcdef', '/a'.repeat(34)];
    expect([await proxy.put(refused, 'x'), await proxy.put([`/${'a'.repeat(9000)}`], 'x')]).toEqual([[409], [414]]);
    expect([await proxy.put(['/a/./b.txt', '/a'.repeat(33)], 'x'), await proxy.remove(['/a/'])]).toEqual([
      [201],
      [409],
    ]);
    await proxy.settled();
    expect([store.files().length, (await proxy.send('GET', '/a/')).body]).toEqual([
      2,
      expect.stringContaining('b.txt'),
    ]);
  });
});
