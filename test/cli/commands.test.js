import { expect, it } from 'vitest';
import { each, keys, request } from '../support/client.js';
import { configFor, ringway, serve, writeConfig } from '../support/ringway.js';
import { startUpstreams } from '../support/upstreams.js';

it('check accepts a valid file, and names file, line, field and cause in a bad one', async () => {
  const good = await ringway(['check', '-c', writeConfig(configFor(['127.0.0.1:9001']))]);
  expect(good).toMatchObject({ code: 0, stdout: expect.stringContaining('valid, with 1 pool and 1 upstream') });
  const file = writeConfig('listen: 80\npools:\n  app:\n    key: ip\n    upstreams: [127.0.0.1]\n');
  const bad = await ringway(['check', '-c', file]);
  expect(bad.code).toBe(1);
  expect(bad.stderr).toContain(`${file}:5: pools.app.upstreams[0]: "127.0.0.1" has no port`);
});

it('serve runs from flags alone', async () => {
  const upstreams = await startUpstreams(2);
  const listed = upstreams.flatMap(({ id, address }) => ['--upstream', `${id}=${address}`]);
  const args = ['--listen', '127.0.0.1:0', '--admin', '127.0.0.1:0', '--key', 'query:u', ...listed];
  const proxy = await serve('', { args });
  const ask = () => each(keys(40), async (key) => (await request(proxy.port, { path: `/?u=${key}` })).body);
  const answers = await ask();
  expect(new Set(answers)).toEqual(new Set(['a', 'b']));
  expect(await ask()).toEqual(answers);
});

it('serve says what is missing, and when its port is taken', async () => {
  expect(await ringway(['serve'])).toMatchObject({ code: 1, stderr: expect.stringContaining('give -c FILE') });
  const [taken] = await startUpstreams(1);
  const { code, stderr } = await ringway([
    'serve',
    '-c',
    writeConfig(configFor([taken], {}, { listen: taken.address })),
  ]);
  expect(code).toBe(1);
  expect(stderr).toBe(`ringway: listen: cannot listen on ${taken.address}: the address is in use\n`);
});

it.each([
  ['plan', '--max-moved'],
  ['lookup', '--replicas'],
  ['status', '--admin'],
  ['drain', '--wait'],
  ['undrain', '--pool'],
])('%s --help explains --json and %s', async (command, flag) => {
  const { code, stdout } = await ringway([command, '--help']);
  expect(code).toBe(0);
  expect(stdout).toContain(`Usage: ringway ${command}`);
  for (const name of ['--json', flag]) expect(stdout).toMatch(new RegExp(`${name}( <\\S+>)? {2,}\\w`));
});
