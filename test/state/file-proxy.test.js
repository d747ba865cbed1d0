// `state.file` as a user meets it.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { validateConfig } from '../../src/config/validate.js';
import { HOSTS, settings, startHost } from '../library/host.js';
import { keys, owners, request } from '../support/client.js';
import { serve as serveHere } from '../support/in-process.js';
import { configFor, ringway, serve, writeConfig } from '../support/ringway.js';
import { until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { newPath } from './files.js';
import { digest } from './states.js';

const PINNED = { affinity: { pin: {} } };
const TOKEN = 'a token for this test';
const users = keys(60, 'secret-session');

const configOf = (upstreams, file, top) =>
  configFor(upstreams, PINNED, { state: { file }, admin: { token: TOKEN }, ...top });

async function drain({ adminPort }, id) {
  const headers = { authorization: `Bearer ${TOKEN}`, 'content-type': 'application/json' };
  const body = JSON.stringify({ pool: 'app', id });
  return JSON.parse((await request(adminPort, { method: 'POST', path: '/api/drain', headers, body })).body);
}

function bytesIn(path) {
  const files = readdirSync(path, { recursive: true }).map((name) => join(path, name));
  return files.map((file) => (statSync(file).isFile() ? readFileSync(file, 'latin1') : '')).join('');
}

it.for([1, 2])('pins, a drain and the history outlast kill -9, with %i worker(s)', async (workers) => {
  const [upstreams, path] = [await startUpstreams(3), newPath()];
  const first = await serve(configOf(upstreams.slice(0, 2), path, { workers }));
  expect(await drain(first, 'a')).toMatchObject({ state: 'draining' });
  expect(new Set(await owners(first.port, users))).toEqual(new Set(['b']));
  await until(() => users.every((user) => bytesIn(path).includes(digest(user))));
  expect(bytesIn(path)).not.toContain('secret-session');
  await first.stop('SIGKILL');

  const second = await serve(configOf(upstreams, path, { workers }));
  expect(new Set(await owners(second.port, users))).toEqual(new Set(['b']));
  expect(new Set(await owners(second.port, keys(60)))).toEqual(new Set(['b', 'c']));
  expect(
    (await request(second.adminPort, { path: '/api/status', headers: { authorization: `Bearer ${TOKEN}` } })).body,
  ).toContain('"reason":"admin"');
  expect(await second.metric('state_file_up')).toBe(1);
  const refusal = { code: 1, stderr: expect.stringContaining(`cannot use ${path}: another instance is using it`) };
  expect(await ringway(['serve', '-c', second.file])).toMatchObject(refusal);
  expect(await second.stop('SIGTERM')).toBe(0);
});

describeWith(['prlimit'], 'a limit on the size of files', () => {
  it('fails no request, shows in the gauge, and loses nothing once it is lifted', async () => {
    const [upstreams, path] = [await startUpstreams(3), newPath()];
    const proxy = await serve(configOf(upstreams.slice(0, 2), path));
    const limit = (bytes) => execFileSync('prlimit', [`--pid=${proxy.child.pid}`, `--fsize=${bytes}:`]);
    limit(1);
    expect(await drain(proxy, 'a')).toMatchObject({ state: 'draining', shared: false });
    expect(new Set(await owners(proxy.port, users))).toEqual(new Set(['b']));
    expect(await proxy.metric('state_file_up')).toBe(0);
    limit('unlimited');
    await expect.poll(() => proxy.metric('state_file_up')).toBe(1);
    await proxy.stop('SIGKILL');
    const later = await serveHere(configOf(upstreams, path));
    expect(new Set(await owners(later.port, users))).toEqual(new Set(['b']));
    expect(await later.metric('upstream_draining', { upstream: 'a' })).toBe(1);
  });
});

it('a relative path starts at the config file, and a change needs a restart', async () => {
  const upstreams = await startUpstreams(1);
  const proxy = await serveHere(configOf(upstreams, 'kept'));
  expect(readdirSync(join(dirname(proxy.file), 'kept'))).toContain('ringway-state-v1');
  await proxy.reload(configOf(upstreams, './kept', { via: false }));
  expect(proxy.logs('reload failed')).toEqual([]);
  await proxy.reload(configOf(upstreams, 'other'));
  expect(proxy.logs('reload failed')[0].cause).toContain('state: this change needs a restart');
});

it('the commands that read a config leave the path alone', async () => {
  const path = newPath();
  const file = writeConfig(configOf(['127.0.0.1:1'], path));
  const commands = [
    ['check', '-c', file],
    ['plan', file, file],
    ['lookup', '-c', file, 'key'],
  ];
  for (const args of commands) expect(await ringway(args)).toMatchObject({ code: 0 });
  expect(existsSync(path)).toBe(false);
});

it.for([
  [{ state: { file: 'x' }, redis: { url: 'redis://127.0.0.1' } }, 'state.file: cannot be used with "redis"'],
  [{ state: { file: '' } }, 'state.file: "" is not a path'],
  [{ state: { file: '~/state' } }, 'without "~"'],
  [{ state: {} }, 'state.file: is required'],
])('%j is refused', ([top, message]) => {
  expect(() => validateConfig(configFor(['127.0.0.1:1'], {}, top))).toThrow(message);
});

it('the middleware keeps its pins too, and has the gauge only with a file', async () => {
  const [upstreams, state] = [await startUpstreams(2), { file: newPath() }];
  const first = await startHost(HOSTS.express, settings(upstreams.slice(0, 1), PINNED, { state }));
  await owners(first.port, users);
  await first.sticky.close();
  const second = await startHost(HOSTS.express, settings(upstreams, PINNED, { state }));
  expect(new Set(await owners(second.port, users))).toEqual(new Set(['a']));
  const without = await startHost(HOSTS.express, settings(upstreams));
  expect([await second.metric('state_file_up'), await without.metric('state_file_up')]).toEqual([1, undefined]);
});
