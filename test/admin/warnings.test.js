import { pino } from 'pino';
import { describe, expect, it, onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { ConfigSource } from '../../dist/control/config-source.js';
import { Controller } from '../../dist/control/controller.js';
import { createMiddleware, startProxy } from '../../dist/index.js';
import { openState } from '../../dist/state/open.js';
import { request } from '../support/client.js';
import { configFor, ringway, serve, writeConfig } from '../support/ringway.js';
import { api } from './api.js';

const UPSTREAMS = [{ id: 'a', address: '127.0.0.1:1' }];
/** Or the machine's descriptor limit might draw a warning too. */
const FEW = { limits: { connections: 100 } };
const FIELD = 'pools.app.affinity.cookie.secret';
const withSecret = (secret, top) => configFor(UPSTREAMS, { affinity: { cookie: { secret } } }, { ...FEW, ...top });
const withToken = (token) => configFor(UPSTREAMS, {}, { ...FEW, admin: { token } });
const [MISTAKEN, MENDED] = [withSecret('$THE_COOKIE_SECRET'), withSecret('a secret that is long enough')];
const cause = expect.stringContaining('${THE_COOKIE_SECRET}');
const lineOf = (text, word) => text.split('\n').findIndex((line) => line.includes(word)) + 1;

function keptLog() {
  const lines = [];
  const log = pino({ base: undefined, timestamp: false }, { write: (line) => lines.push(JSON.parse(line)) });
  return { log, warned: () => lines.filter(({ msg }) => msg === 'config warning') };
}

describe('warnings', () => {
  it('are logged and shown for the config in force', async () => {
    const text = stringify(MISTAKEN);
    const proxy = await serve(text);
    const shown = async () => (await api(proxy.adminPort, 'status')).warnings;
    const at = (offset) => ({ file: proxy.file, line: lineOf(text, 'secret') + offset, field: FIELD, cause });
    expect(proxy.logs('config warning')).toMatchObject([{ level: 'warn', ...at(0) }]);
    expect(await shown()).toEqual([at(0)]);
    expect((await ringway(['status', '--admin', String(proxy.adminPort)])).stdout).toContain(
      `\nwarning: ${proxy.file}:${at(0).line}: ${FIELD}: looks like`,
    );

    // The second file is large enough to be parsed in a thread.
    for (const offset of [2, 1000]) {
      await proxy.reload('# a comment\n'.repeat(offset) + text);
      await expect.poll(shown).toEqual([at(offset)]);
      await expect.poll(() => proxy.logs('config warning').at(-1)).toMatchObject(at(offset));
    }
    await proxy.reload({ ...MENDED, workers: 2 });
    expect(proxy.logs('reload failed')).not.toEqual([]);
    expect(await shown()).toEqual([at(1000)]);
    await proxy.reload(MENDED);
    await expect.poll(shown).toEqual([]);
  });

  it('are logged by the level of the new config', async () => {
    const proxy = await serve({ ...MENDED, log: { level: 'info' } });
    await proxy.reload({ ...MENDED, log: { level: 'error' } });
    writeConfig({ ...MISTAKEN, log: { level: 'warn' } }, proxy.file);
    await expect.poll(() => proxy.logs('config warning')).toMatchObject([{ field: FIELD }]);
  });

  it('are logged by the middleware, with no file or line for an object', async () => {
    const { log, warned } = keptLog();
    const config = { pools: MISTAKEN.pools };
    const middleware = createMiddleware(config, { log });
    onTestFinished(() => middleware.close());
    await middleware.ready;
    expect(warned()).toEqual([{ level: 40, msg: 'config warning', field: FIELD, cause }]);
    const file = writeConfig(config);
    await middleware.reload(file);
    expect(warned().slice(1)).toMatchObject([{ file, line: lineOf(stringify(config), 'secret'), field: FIELD }]);
  });

  it('about the machine get lines like the others, and are not crowded out', async () => {
    const { log, warned } = keptLog();
    const textFor = (connections) =>
      stringify(withSecret(Array(60).fill('$THE_COOKIE_SECRET'), { limits: { connections } }));
    const machineWarnings = ({ limits }) => [{ path: ['limits', 'connections'], message: `${limits.connections}?` }];
    const file = writeConfig(textFor(5));
    const source = new ConfigSource(file, { machineWarnings });
    const controller = new Controller(await openState(undefined, log), log);
    onTestFinished(() => Promise.all([source.close(), controller.close()]));
    await controller.apply(await source.read());
    source.warn(controller, log);
    const [line, field] = [lineOf(textFor(5), 'connections'), 'limits.connections'];
    expect(warned()).toContainEqual(expect.objectContaining({ file, line, field, cause: '5?' }));

    source.follow(controller, log);
    writeConfig('# a comment\n'.repeat(1000) + textFor(6), file);
    await source.reload();
    expect(controller.warnings).toContainEqual({ file, line: line + 1000, field, cause: '6?' });
  });
});

describe('an admin token that was never expanded', () => {
  async function expectLocked(port, text) {
    for (const token of [null, '', text, 'the real one']) {
      const answers = [
        await api(port, 'status', undefined, { token }),
        await api(port, 'drain', { id: 'a' }, { token }),
      ];
      for (const answer of answers)
        expect(answer).toMatchObject({ status: 401, error: expect.stringMatching(/never/) });
      expect((await request(port, { path: '/', headers: { Authorization: `Bearer ${token}` } })).status).toBe(401);
    }
    expect((await request(port, { path: '/readyz' })).status).toBe(200);
  }

  it.each([
    ['$ADMIN_TOKEN', '$ADMIN_TOKEN'],
    ['$(admin-token)', '$(admin-token)'],
    ['${GIVEN}', '$(ADMIN_TOKEN)'],
  ])('matches nothing when written as %s', async (written, text) => {
    const proxy = await serve(withToken(written), { env: { ADMIN_TOKEN: 'the real one', GIVEN: '$(ADMIN_TOKEN)' } });
    await expectLocked(proxy.adminPort, text);
  });

  it('matches nothing in an object, until a reload mends it', async () => {
    const proxy = await startProxy(withToken('$ecretWord'), { log: keptLog().log });
    onTestFinished(() => proxy.close());
    const port = Number(proxy.adminAddress.split(':')[1]);
    await expectLocked(port, '$ecretWord');
    for (const token of ['$ecret-word', '${ADMIN_TOKEN}']) {
      await proxy.reload(withToken(token));
      expect((await api(port, 'drain', { id: 'a' }, { token })).status).toBe(200);
    }
  });

  it('is named as the cause by the commands', async () => {
    const config = withToken('$ADMIN_TOKEN');
    const proxy = await serve(config);
    const run = (...args) => ringway([...args, '--admin', String(proxy.adminPort)]);
    const place = `${proxy.file}:${lineOf(stringify(config), 'token')}: admin.token`;
    for (const args of [['status'], ['drain', 'a', '--token', 'other']]) {
      const { code, stderr } = await run(...args, '-c', proxy.file);
      expect([code, stderr]).toEqual([1, expect.stringContaining(place)]);
      expect(stderr).toContain('${ADMIN_TOKEN}');
    }
    expect((await run('status', '--token', 'other')).stderr).toMatch(/admin.token .* never expanded/);
    await proxy.reload(withToken('mended'));
    expect((await run('status', '--token', '$(A)')).stderr).toMatch(/the token given .* never expanded/);
  });
});
