// The command between real WebDAV stores, with a proxy as their client.
import { existsSync, mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startApache } from '../support/apache.js';
import { each, keys, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { startNginx } from '../support/nginx.js';
import { configFor } from '../support/ringway.js';
import { inPreference, startStores } from '../support/stores.js';
import { freePort, tempFolder } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { fileOf, migrate, reportOf, withKeys } from './moving.js';

const DAV = 'dav_methods PUT DELETE; create_full_put_path on;';
const LISTS = 'autoindex on; autoindex_format json; index .none;';
const LIST = ['--list', 'autoindex'];
const paths = keys(24, '/object');

const storeAt = (id, port, root) => ({ id, port, root, entry: { id, address: `127.0.0.1:${port}` } });

/** One nginx serves them all, each from its own folder unless `roots` says otherwise. */
async function nginxStores(count, roots = keys(count).map(() => tempFolder())) {
  const ports = [];
  while (ports.length < count) ports.push(await freePort());
  await startNginx(({ port }) => {
    ports[0] = port;
    return ports.map((one, at) => `server { listen 127.0.0.1:${one}; root ${roots[at]}; ${DAV} ${LISTS} }`).join('\n');
  });
  return ports.map((port, at) => storeAt(`s${at}`, port, roots[at]));
}

const filesOf = (stores) => stores.map(({ root }) => readdirSync(root).sort());
const holdersOf = (stores, path) => stores.filter(({ root }) => existsSync(root + path)).map(({ id }) => id);
const date = ({ root }, path, seconds) => utimesSync(root + path, 1.6e9 + seconds, 1.6e9 + seconds);

function dateAll(stores, seconds) {
  for (const one of stores) for (const name of readdirSync(one.root)) date(one, `/${name}`, seconds);
}

async function clientOf(stores, pool) {
  const proxy = await serve(configFor(stores, { key: 'path', ...pool }));
  const send = async (method, some, body) => {
    const answers = await each(some, (path, agent) => request(proxy.port, { method, path, agent, body }));
    await expect.poll(() => proxy.metric('upstream_in_flight')).toBe(0);
    return [...new Set(answers.map((answer) => (answer.status === 200 ? answer.body : answer.status)))];
  };
  return { proxy, send };
}

describeWith(['nginx'], 'migrate on nginx', () => {
  it('grows, and after every object is overwritten shrinks to the newest copies or exits 1', async () => {
    const stores = await nginxStores(4);
    const [three, four] = [fileOf(stores.slice(0, 3)), fileOf(stores)];
    const [small, large] = [await clientOf(stores.slice(0, 3)), await clientOf(stores)];
    await small.send('PUT', paths, 'old');
    dateAll(stores, 0);
    const before = filesOf(stores);
    const { code, copied, careless } = await reportOf(three, four, ...LIST);
    expect([code, copied > 0, careless]).toEqual([0, true, ['s3']]);
    expect(filesOf(stores).slice(0, 3)).toEqual(before.slice(0, 3));
    await large.send('PUT', paths, 'new');

    // Within one second, nothing tells which is newer.
    dateAll(stores, 0);
    const grown = filesOf(stores);
    const tied = await reportOf(four, three, ...LIST, '--prune');
    expect([tied.code, tied.failed.length, tied.copied, filesOf(stores)]).toEqual([1, copied, 0, grown]);
    expect(tied.failed[0].error).toContain('do not order the differing copies');

    dateAll([stores[3]], 1);
    expect(await reportOf(four, three, ...withKeys(paths))).toMatchObject({ code: 0, copied, removed: 0 });
    expect([await small.send('GET', paths), filesOf(stores)]).toEqual([['new'], grown]);
  });

  it('prunes each object to exactly its homes, so that none comes back after a delete', async () => {
    const stores = await nginxStores(5);
    const pool = { replicas: { count: 3, writeQuorum: 2, readQuorum: 2 } };
    const files = [fileOf(stores.slice(0, 3), pool), fileOf(stores, pool)];
    await (await clientOf(stores.slice(0, 3), pool)).send('PUT', paths, 'text');
    const { proxy, send } = await clientOf(stores, pool);
    const { copied } = await reportOf(...files, ...LIST);
    expect(filesOf(stores).flat()).toHaveLength(paths.length * 3 + copied);
    expect(await reportOf(...files, ...LIST, '--prune')).toMatchObject({ code: 0, copied: 0, removed: copied });
    for (const path of paths) {
      const homes = (await inPreference(proxy, stores, path)).slice(0, 3);
      expect(holdersOf(stores, path)).toEqual(homes.map(({ id }) => id).sort());
    }
    await send('DELETE', paths);
    expect(filesOf(stores).flat()).toEqual([]);
  });

  it('changes nothing in a dry run, which names every copy and removal, and earlier leftovers too', async () => {
    const stores = await nginxStores(3);
    for (const { root } of stores.slice(0, 2)) writeFileSync(`${root}/x`, 'text');
    const before = filesOf(stores);
    const args = [fileOf([stores[0]]), fileOf([stores[2], { ...stores[1].entry, drain: true }]), ...LIST, '--prune'];
    expect(await migrate(...args, '--dry-run')).toEqual({
      code: 0,
      stdout: 'COPY /x FROM s0 TO s2\nREMOVE /x FROM s0\nREMOVE /x FROM s1\npool app: 1 of 1 keys move\n',
      stderr: '',
    });
    expect((await reportOf(...args, '--dry-run')).moves).toEqual([
      { key: '/x', from: ['s0'], to: ['s2'], remove: ['s0'] },
      { key: '/x', from: ['s1'], to: [], remove: ['s1'] },
    ]);
    expect(filesOf(stores)).toEqual(before);
    expect((await migrate(...args)).stdout).toBe(
      'pool app: 1 of 1 keys move; 1 copied, 0 already there, 2 removed, 0 absent, 0 failed; 0.0 MB sent\n',
    );
    expect(filesOf(stores)).toEqual([[], [], ['x']]);
  });

  it('does not take user:1 for what clients sent under path, and carries it over to normalPath', async () => {
    const stores = await nginxStores(3);
    const [sent, names] = ['/user%3A', '/user:'].map((prefix) => paths.map((_, at) => prefix + at));
    await (await clientOf(stores)).send('PUT', sent, 'text');
    const before = filesOf(stores);
    const [old, next] = [fileOf(stores), fileOf(stores.slice(1))];
    for (const flags of [LIST, withKeys(names)]) {
      const { code, failed } = await reportOf(old, next, ...flags, '--prune');
      expect([code, failed[0].error, filesOf(stores)]).toEqual([1, expect.stringContaining('normalPath'), before]);
    }
    expect((await reportOf(old, next, ...withKeys(names))).code).toBe(1);

    const pool = { key: 'normalPath' };
    const [normal, last] = [fileOf(stores, pool), fileOf(stores.slice(1), pool)];
    for (const [files, listed] of [
      [[old, normal], stores],
      [[normal, last], stores.slice(1)],
    ]) {
      expect(await reportOf(...files, ...LIST, '--prune')).toMatchObject({ code: 0, keys: sent.length });
      expect(await (await clientOf(listed, pool)).send('GET', [...sent, ...names])).toEqual(['text']);
      expect(filesOf(stores).flat()).toHaveLength(sent.length);
    }
    expect(await reportOf(last, last, ...withKeys([...sent, ...names]))).toMatchObject({ code: 0, keys: sent.length });
  });

  it('spreads the newest copy, whichever holder has an old one', async () => {
    const stores = await nginxStores(3);
    for (const [index, path] of paths.slice(0, 8).entries()) {
      for (const [at, holder] of stores.slice(0, 2).entries()) {
        writeFileSync(holder.root + path, index % 2 === at ? 'old' : 'new');
        date(holder, path, index % 2 === at ? 0 : 1);
      }
    }
    const files = [fileOf(stores.slice(0, 2), { replicas: { count: 2 } }), fileOf(stores, { replicas: { count: 3 } })];
    expect(await reportOf(...files, ...withKeys(paths.slice(0, 8)))).toMatchObject({ code: 0, copied: 16 });
    const texts = stores.flatMap(({ root }) => paths.slice(0, 8).map((path) => readFileSync(root + path, 'utf8')));
    expect(new Set(texts)).toEqual(new Set(['new']));
  });

  it('keeps and reports a write that lands during a copy, although nginx ignores preconditions', async () => {
    const [[source], [target]] = [await startStores(1), await nginxStores(1)];
    source.instead = async ({ method }, response) => {
      if (method === 'GET') await request(target.port, { method: 'PUT', path: '/x', body: 'newer' });
      response.writeHead(200, { 'Content-Length': 3, 'Last-Modified': new Date(1.6e12).toUTCString() }).end('old');
    };
    expect(await migrate(fileOf([source]), fileOf([target]), ...withKeys(['/x']))).toMatchObject({
      code: 0,
      stderr: 'RACED /x: s0: another writer has written it\n',
    });
    expect(readFileSync(`${target.root}/x`, 'utf8')).toBe('newer');
  });

  it('prunes nothing between two addresses of one store', async () => {
    const root = tempFolder();
    const stores = await nginxStores(2, [root, root]);
    writeFileSync(`${root}/x`, 'text');
    for (const flags of [LIST, withKeys(['/x'])]) {
      const report = await reportOf(fileOf([stores[0]]), fileOf([stores[1]]), ...flags, '--prune');
      expect([report, readdirSync(root)]).toMatchObject([{ code: 0, present: 1, removed: 0 }, ['x']]);
    }
  });

  it('exits 1 for stores that are empty', async () => {
    const stores = await nginxStores(2);
    const { code, stderr } = await migrate(fileOf([stores[0]]), fileOf(stores), ...LIST, '--prune');
    expect([code, stderr, filesOf(stores)]).toEqual([1, expect.stringContaining('no object was found'), [[], []]]);
  });
});

describeWith(['apache2'], 'migrate on Apache', () => {
  it('lists by WebDAV, copies and prunes, with no warning about preconditions', async () => {
    const stores = [];
    for (const id of ['a', 'b']) {
      const root = tempFolder();
      if (id === 'a') mkdirSync(join(root, 'deep'), { mode: 0o777 });
      stores.push(storeAt(id, await startApache(root), root));
    }
    const names = ['/deep/a b', '/top'];
    for (const name of names) writeFileSync(stores[0].root + name, name);
    const report = await reportOf(fileOf([stores[0]]), fileOf([stores[1]]), '--list', 'webdav', '--prune');
    expect(report).toMatchObject({ failed: [], raced: [], careless: [], code: 0, copied: 2, removed: 2 });
    expect(names.map((name) => holdersOf(stores, name))).toEqual([['b'], ['b']]);
    expect(names.map((name) => readFileSync(stores[1].root + name, 'utf8'))).toEqual(names);
  });
});
