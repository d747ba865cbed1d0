// Listings of real folders, by real servers.
import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { encodePath } from '../../src/http/normal-path.js';
import { startApache } from '../support/apache.js';
import { startNginx } from '../support/nginx.js';
import { tempFolder } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { fetchFrom, list, open, refusal, targetsOf } from './listed.js';

const BYTES = Array.from({ length: 255 }, (_, index) => String.fromCharCode(index + 1)).filter((byte) => byte !== '/');
/** Every byte that a name can hold, and names that look like the syntax around them. */
const PATHS = [
  ...BYTES.map((byte) => `/bytes/${byte === '.' ? '' : byte}a${byte}`),
  ...['%41', '\\u0041', '"},{"', '&amp;', ']]>', 'caf\xc3\xa9', 'x'.repeat(200)].map((name) => `/${name}/${name}`),
  '/a b/?#/\xff\n/deep',
  '/top',
];

/** Each file holds its own path. */
function folderWith(paths) {
  const root = tempFolder();
  for (const path of paths) {
    mkdirSync(Buffer.from(root + path.slice(0, path.lastIndexOf('/')), 'latin1'), { recursive: true });
    writeFileSync(Buffer.from(root + path, 'latin1'), path, 'latin1');
  }
  return root;
}

async function nginx(root, settings = 'autoindex on; autoindex_format json;') {
  const server = await startNginx(({ port }) => `server { listen 127.0.0.1:${port}; root ${root}; ${settings} }`);
  return fetchFrom(server.port);
}

async function apache(root, settings) {
  return fetchFrom(await startApache(root, settings));
}

function listsLikeAStore(start, kind) {
  test('every name is listed with its size, under a target that fetches it', async () => {
    const root = folderWith(PATHS);
    mkdirSync(join(root, 'empty'));
    const fetch = await start(root);
    const entries = await list(fetch, kind);
    expect(targetsOf(entries)).toEqual(PATHS.map(encodePath).sort());
    for (const { target, size, ambiguous } of entries) {
      const path = Buffer.concat(await (await fetch('GET', target)).body.toArray()).toString('latin1');
      expect([target, size, ambiguous]).toEqual([encodePath(path), path.length, /[^\w.~/ "#%-]/.test(path)]);
    }
  });

  test('an empty store is empty, and its root is there', async () => {
    expect(await open(await start(tempFolder()), kind)).toMatchObject({ count: 0, rootMissing: false });
  });
}

function oddFolder() {
  const root = folderWith(['/a', '/.hidden', '/.folder/b', '/.DAV/c', '/d/.e', '/d/f.']);
  symlinkSync('a', join(root, 'link'));
  symlinkSync('nothing', join(root, 'dangling'));
  execFileSync('mkfifo', [join(root, 'pipe')]);
  return root;
}

describeWith(['nginx'], 'autoindex of a real nginx', () => {
  listsLikeAStore(nginx, 'autoindex');

  test('loops of symbolic links are refused before they multiply', async () => {
    const root = folderWith(['/a']);
    for (const name of ['x', 'y', 'z']) symlinkSync('.', join(root, name));
    expect(await refusal(await nginx(root), 'autoindex')).toMatch(/more than 32 deep.*symbolic links/);
  });

  test('names that start with a dot are left out, and so is what cannot be read as a file', async () => {
    expect(targetsOf(await list(await nginx(oddFolder()), 'autoindex'))).toEqual(['/a', '/d/f.', '/link']);
  });

  test('an object whose name starts with a dot can be written and read, and is still not listed', async () => {
    const fetch = await nginx(tempFolder(), 'autoindex on; autoindex_format json; dav_methods PUT;');
    expect([(await fetch('PUT', '/.a', {}, 'a')).status, (await fetch('GET', '/.a')).status]).toEqual([201, 200]);
    expect(await list(fetch, 'autoindex')).toEqual([]);
  });

  test('a root that no write has made yet is missing', async () => {
    const listing = await open(await nginx(join(tempFolder(), 'none')), 'autoindex');
    expect(listing).toMatchObject({ count: 0, rootMissing: true });
  });

  test.each([
    ['', 'autoindex', /status 403; set "autoindex on"/],
    ['autoindex on;', 'autoindex', /HTML.*autoindex_format json/],
    ['dav_methods PUT;', 'webdav', /status 405.*for nginx, list by autoindex/],
    ['autoindex on; chunked_transfer_encoding off;', { lines: '/' }, /cannot be known to be whole/],
  ])('with %j, %j is refused', async (settings, kind, message) => {
    expect(await refusal(await nginx(folderWith(['/a']), settings), kind)).toMatch(message);
  });

  test('passes over a lost+found that cannot be read, and no other folder', async () => {
    const settings = (name) => `autoindex on; autoindex_format json; location /${name}/ { return 403; }`;
    const files = ['/a', '/lost+found/b', '/secret/c'];
    expect(await refusal(await nginx(folderWith(files), settings('secret')), 'autoindex')).toMatch(
      /^a folder below the root/,
    );
    const listing = await open(await nginx(folderWith(files), settings('lost+found')), 'autoindex');
    expect(listing.count).toBe(2);
  });

  test('an index.html does not pass for an empty folder, and the advice mends that', async () => {
    const root = folderWith(['/site/a']);
    writeFileSync(join(root, 'site/index.html'), '[]');
    expect(await refusal(await nginx(root), 'autoindex')).toMatch(/in place of a listing; set "index"/);
    const mended = await nginx(root, 'autoindex on; autoindex_format json; index .none;');
    expect(targetsOf(await list(mended, 'autoindex'))).toEqual(['/site/a', '/site/index.html']);
  });
});

describeWith(['apache2'], 'PROPFIND of a real Apache', () => {
  listsLikeAStore(apache, 'webdav');

  test('its own .DAV is left out, and so are symbolic links', async () => {
    const targets = targetsOf(await list(await apache(oddFolder()), 'webdav'));
    expect(targets).toEqual(['/.folder/b', '/.hidden', '/a', '/d/.e', '/d/f.']);
  });

  test('without Dav On it is refused', async () => {
    expect(await refusal(await apache(tempFolder(), ''), 'webdav')).toMatch(/status 405.*Dav On/);
  });
});
