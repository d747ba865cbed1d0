import { execFile, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { HashRing } from '../../src/index.js';
import { keys, request } from '../support/client.js';
import { until } from '../support/system.js';
import { startUpstreams } from '../support/upstreams.js';

const cwd = fileURLToPath(new URL('../..', import.meta.url));
const run = (command, ...args) => promisify(execFile)(command, args, { cwd, timeout: 50_000 });
const evaluate = async (code) => (await run(process.execPath, '--input-type=module', '-e', code)).stdout;

test('importing starts nothing, and a closed middleware lets the process end', async () => {
  const output = await evaluate(`
    import { register } from 'prom-client';
    const active = () => process.getActiveResourcesInfo().filter((kind) => !/Req/.test(kind));
    // Node opens the standard streams when they are first looked at, and they keep no process alive.
    void [process.stdout, process.stderr];
    const before = active();
    const { createMiddleware } = await import('ringway');
    const handles = active().slice(before.length);
    const sticky = createMiddleware({
      log: { level: 'silent' },
      pools: { app: { key: 'ip', upstreams: ['${(await startUpstreams(1))[0].address}'] } },
    });
    await sticky.ready;
    await sticky.close();
    console.log(JSON.stringify([handles, register.getMetricsAsArray(), process.listenerCount('SIGTERM')]));`);
  expect(JSON.parse(output)).toEqual([[], [], 0]);
});

test('a consumer type-checks against the built declarations, without those of http-proxy', async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --types node --listFiles'.split(' ');
  const { stdout } = await run('node_modules/.bin/tsc', ...flags, 'test/library/consumer.ts');
  expect(stdout).toContain('dist/index.d.ts');
  expect(stdout).not.toContain('@types/http-proxy');
});

test('examples/hash-ring.js moves keys only to the new node', async () => {
  const { stdout } = await run(process.execPath, 'examples/hash-ring.js');
  expect(stdout).toMatch(/^user-1: [abc], then [abc]\nadding d moves 2\d\.\d%.*\n(MOVE user-\d+ FROM [abc] TO d\n)+$/);
});

test.each(['express', 'start-proxy'])('examples/%s.js routes as a HashRing does', async (name) => {
  const upstreams = await startUpstreams(3, (_request, response, { address }) => response.end(address));
  const addresses = upstreams.map(({ address }) => address);
  const env = { ...process.env, PORT: '0' };
  const child = spawn(process.execPath, [`examples/${name}.js`, ...addresses], { cwd, env });
  onTestFinished(() => child.kill('SIGKILL'));
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  const port = Number((await until(() => /^listening on .*:(\d+)$/m.exec(output)))[1]);
  const ring = new HashRing(addresses);
  for (const key of keys(30)) expect((await request(port, { key, path: '/api/x' })).body).toBe(ring.getNode(key));
});
