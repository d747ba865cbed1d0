import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Span } from '../../src/http/bytes.js';
import { encodePath, normalPath } from '../../src/http/normal-path.js';
import { keyReader } from '../../src/routing/key.js';
import { startNginx } from '../support/nginx.js';
import { ask, head } from '../support/raw.js';
import { requestHead } from '../support/scanner.js';
import { describeWith } from '../support/tools.js';

const PIECES = '/ / / / . . .. a b ; + \\ \xe9 % %2 %2f %2F %2e %2E %25 %41 %3f %23 %20 %0a %ff %00 2e'.split(' ');
const paths = fc.array(fc.constantFrom(...PIECES), { maxLength: 10 }).map((pieces) => `/${pieces.join('')}`);
const read = keyReader([{ kind: 'normalPath' }]);

function keyOf(target) {
  const key = new Span();
  read(requestHead(target, ['Host: a']), undefined, key);
  return String(key);
}

test.each([
  ['/a/user%3a1', '/a/user:1'],
  ['//a/./b/../c//', '/a/c/'],
  ['/a/b/..', '/a/'],
  ['/a/.', '/a/'],
  ['/a%2F%2e%2E%2fb', '/b'],
  ['/%252e%252e/%2541', '/%2e%2e/%41'],
  ['/.a/..b/.../c.', '/.a/..b/.../c.'],
  ['/a+b%C3%A9\xe9', '/a+b\xc3\xa9\xe9'],
  ['/100%', '/100%'],
  ['/%4', '/%4'],
  ['/%zz%4g%g4%%41', '/%zz%4g%g4%A'],
  ['/a%00b', '/a\0b'],
  ['/../../a', '/a'],
  ['/a/../..', '/'],
])('%j is %j', (path, normal) => {
  expect([normalPath(path), keyOf(path), keyOf(`${path}?1/../%41`)]).toEqual([normal, normal, normal]);
});

test('a target without a path has the root for its key', () => {
  expect([keyOf('http://b?c'), keyOf('http://b//%61'), normalPath(''), normalPath('*')]).toEqual(['/', '/a', '/', '*']);
});

test.each(['/', '/a/b.c/', '/.well-known/..a', '/a?%41//'])('%s is read in place', (target) => {
  const [request, key] = [requestHead(target, ['Host: a']), new Span()];
  read(request, undefined, key);
  expect(key.bytes).toBe(request.bytes);
});

test('the request is not changed, and the longest path is not cut short', () => {
  const target = `//${'a'.repeat(65_400)}%41`;
  const [request, key] = [requestHead(target, ['Host: a']), new Span()];
  read(request, undefined, key);
  expect(String(key)).toBe(`/${'a'.repeat(65_400)}A`);
  expect(request.bytes.toString('latin1', request.pathStart, request.pathEnd)).toBe(target);
});

test('encoding leaves only unreserved characters and slashes', () => {
  expect(encodePath('/aZ0-._~/ %:+\0\xe9')).toBe('/aZ0-._~/%20%25%3A%2B%00%E9');
});

test('a normal path comes back from its encoding', () => {
  const normals = fc.sample(paths, { numRuns: 2000, seed: 1 }).map(normalPath);
  expect(normals.map((normal) => normalPath(encodePath(normal)))).toEqual(normals);
});

describeWith(['nginx'], 'beside a real nginx', () => {
  test('generated paths give its $uri, unless it refuses them', async () => {
    const nginx = await startNginx(({ port }) => `server { listen 127.0.0.1:${port}; return 200 $uri; }`);
    let compared = 0;
    for (const path of new Set(fc.sample(paths, { numRuns: 1000, seed: 2 }))) {
      const { status, body } = await ask(nginx.port, head(`GET ${path}`, 'Connection: close'));
      if (status === 400) continue;
      expect([path, normalPath(path), keyOf(path)]).toEqual([path, body, body]);
      compared++;
    }
    expect(compared).toBeGreaterThan(400);
  });
});
