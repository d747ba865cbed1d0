// The examples that users copy must keep the sessions of the servers that they suggest.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { validateConfig } from '../../src/config/validate.js';
import { findWarnings } from '../../src/config/warnings.js';
import { each, keys } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor } from '../support/ringway.js';
import { Browser, SECRET } from '../support/sessions.js';
import { startUpstreams } from '../support/upstreams.js';

const ROOT = new URL('../../', import.meta.url);
const filesIn = (folder, ending) =>
  readdirSync(new URL(folder, ROOT), { recursive: true }).flatMap((name) =>
    name.endsWith(ending) ? folder + name : [],
  );
const FILES = [
  'README.md',
  ...filesIn('docs/', '.md'),
  ...filesIn('config/', '.yaml'),
  ...filesIn('helm/ringway/examples/', '.yaml'),
];

/** The key and the affinity of each pool that an example shows. */
const POOLS = FILES.flatMap((file) => {
  const text = readFileSync(new URL(file, ROOT), 'utf8')
    .replace(/"?\$\{\w*SECRET\}"?/g, SECRET)
    .replace(/\$\{[^}]*\}/g, 'x');
  const documents = file.endsWith('.md') ? [...text.matchAll(/```yaml\n(.*?)```/gs)].map(([, yaml]) => yaml) : [text];
  return documents.flatMap((yaml) => {
    const data = parse(yaml) ?? {};
    return Object.values((data.config ?? data).pools ?? {}).flatMap(({ key, affinity }) =>
      key ? { file, key, affinity } : [],
    );
  });
});
const warningsOf = (settings) =>
  findWarnings(validateConfig(configFor(['127.0.0.1:9'], settings))).map(({ field, cause }) => `${field}: ${cause}`);

it('no example draws a warning', () => {
  expect(POOLS.length).toBeGreaterThan(10);
  for (const { file, key, affinity } of POOLS) expect.soft(warningsOf({ key, affinity }), file).toEqual([]);
});

it.each(POOLS.flatMap((pool) => ([pool.key].flat()[0].cookie?.match(/sid|sess/i) ? pool : [])))(
  '$file loses no session of servers that issue its cookie',
  async ({ key, affinity }) => {
    const { cookie } = [key].flat()[0];
    const upstreams = await startUpstreams(3, ({ headers }, response, { id, requests }) => {
      if (!headers.cookie?.includes(`${cookie}=${id}-`))
        response.setHeader('Set-Cookie', `${cookie}=${id}-${requests}`);
      response.end();
    });
    const { port } = await serve(configFor(upstreams, { key, affinity }));
    const browsers = keys(60).map((name) => new Browser(name));
    const homes = () =>
      each(browsers, async (one) => (await one.visit(port, { headers: { 'User-Agent': one.name } })).upstream);
    const first = await homes();
    expect([await homes(), new Set(first).size]).toEqual([first, 3]);
  },
);

it.each([
  ...['sid', 'connect.sid', 'JSESSIONID', 'PHPSESSID', 'laravel_session', 'ASP.NET_SessionId'].map((cookie) => [
    { cookie },
    true,
  ]),
  [['ip', { header: 'Mcp-Session-Id' }], true],
  [{ pathParam: 'jsessionid' }, true],
  ...[{ cookie: 'tenant' }, { cookie: 'inside' }, { header: 'X-User' }, { query: 'sid' }].map((key) => [key, false]),
])('hashing %j with no affinity draws a warning: %s', (key, warned) => {
  expect(warningsOf({ key })).toEqual(
    warned ? [expect.stringMatching(/^pools.app.key: .*affinity: \{ pin: \{\} \}/)] : [],
  );
  expect(warningsOf({ key, affinity: { pin: {} } })).toEqual([]);
});
