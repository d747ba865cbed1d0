import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseAddress, parseListen } from '../../src/config/address.js';
import { loadConfig } from '../../src/config/load.js';
import { parseConfig } from '../../src/config/parse.js';
import { parseDuration } from '../../src/config/values.js';
import { tempFolder } from '../support/system.js';

const CLEAN = `listen: 8080
log: { level: warn, access: true }
pools:
  app:
    key: { header: x-user }
    retries: 1
    upstreams:
      - { id: é, address: 127.0.0.1:80, weight: 2 }
`;
const clean = parseConfig(CLEAN);
const utf16 = (text) => Buffer.from(text, 'utf16le');

test('defaults are filled in, and the result is plain JSON', () => {
  expect(clean).toMatchObject({
    listen: [{ address: { host: '', port: 8080 } }],
    trustedProxies: [],
    shutdown: { delay: 0, grace: 30_000 },
  });
  expect(clean.pools.app).toMatchObject({
    key: [{ kind: 'header', name: 'x-user' }],
    missingKey: 'round-robin',
    algorithm: 'ring',
    upstreams: [{ id: 'é', address: { host: '127.0.0.1', port: 80, secure: false }, weight: 2, drain: false }],
    health: { interval: 2000, timeout: 1000, rise: 2, fall: 3 },
    allDown: 'try',
    timeouts: { connect: 2000, response: 60_000, idle: 600_000 },
  });
  expect(JSON.parse(JSON.stringify(clean))).toEqual(clean);
});

test.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['UTF-16LE', utf16(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`)],
  ['UTF-16BE', utf16(`\ufeff${CLEAN}`).swap16()],
  ['UTF-16 with no mark', utf16(CLEAN)],
  ['document markers', `%YAML 1.2\n---\n${CLEAN}...\n`],
  ['JSON with tabs', JSON.stringify(parse(CLEAN), null, '\t')],
  ['an anchor', `x-key: &key { header: x-user }\n${CLEAN.replace('{ header: x-user }', '*key')}`],
  ['a merge key, under keys of its own', `x-a: &a { retries: 1, key: ip }\n${CLEAN.replace('retries: 1', '<<: *a')}`],
  [
    'merged maps, the first winning',
    `x-a: &a { retries: 1 }\n${CLEAN.replace('retries: 1', '<<: [*a, { retries: 9 }]')}`,
  ],
  ['quoted numbers', CLEAN.replace('8080', '"8080"').replace('weight: 2', "weight: '2.0'")],
  ['a listener in full', CLEAN.replace('8080', '[{ address: ":8080" }]')],
  ['a URL', CLEAN.replace('127.0.0.1:80', 'http://127.0.0.1/')],
  ['a URL with a port', CLEAN.replace('127.0.0.1:80', 'HTTP://127.0.0.1:80')],
  ['other cases', CLEAN.replace('x-user', 'X-User').replace('warn', 'WARN').replace('true', 'Yes')],
  ['a list of one key', CLEAN.replace('{ header: x-user }', '[{ header: x-user }]')],
  ['a no-break space in a comment', `# a\u00a0b\n${CLEAN}`],
])('a file with %s reads like a clean one', async (_, content) => {
  const file = join(tempFolder(), 'f.yaml');
  writeFileSync(file, content);
  expect(await loadConfig(file)).toEqual(clean);
});

test.each(['010', '1.0', '1e3', '0x1F', '12345678901234567890', '7', 'no'])('the id %s stays as written', (id) => {
  expect(parseConfig(CLEAN.replace('é', id)).pools.app.upstreams[0].id).toBe(id);
});

test('an id defaults to the address as written', () => {
  const { upstreams } = parseConfig(`${CLEAN}      - http://A/\n      - address: b:1`).pools.app;
  expect(upstreams.map(({ id }) => id)).toEqual(['é', 'http://A/', 'b:1']);
});

test.each([
  ['App_1.example.com:81', { host: 'app_1.example.com', port: 81, secure: false }],
  ['[::1]:81', { host: '::1', port: 81, secure: false }],
  ['https://a', { host: 'a', port: 443, secure: true }],
  ['unix:/run/a.sock', { path: '/run/a.sock' }],
  ['unix:///run/a.sock', { path: '/run/a.sock' }],
])('the address %s', (text, expected) => {
  expect(parseAddress(text)).toMatchObject(expected);
});

test.each([
  ['*:80', ''],
  ['[::]:80', '::'],
  ['http://localhost:80/', 'localhost'],
])('the listener %s', (text, host) => {
  expect(parseListen(text)).toEqual({ host, port: 80 });
});

test('durations', () => {
  const texts = ['0', '500ms', '1.5s', '2 s', '1h30m', '1d'];
  expect(texts.map(parseDuration)).toEqual([0, 500, 1500, 2000, 5_400_000, 86_400_000]);
});

describe('${VAR}', () => {
  const env = { A: 'one', EMPTY: '', YAML: 'x"\nlisten: ${A}', PORT: '8080', ON: 'true' };

  test.each([
    ['${A}-${A}', 'one-one'],
    ['${A:-two}', 'one'],
    ['${B:-two}', 'two'],
    ['${EMPTY:-two}', 'two'],
    ['a${EMPTY}${B:-}', 'a'],
    ['$${A} $A', '${A} $A'],
    ['${constructor:-two}', 'two'],
    ['${YAML}', env.YAML],
  ])('%s gives %j', (text, token) => {
    expect(parseConfig(`${CLEAN}admin: { token: "${text}" }`, 'f', env).admin.token).toBe(token);
  });

  test('stands for numbers and flags, and is ignored in comments', () => {
    expect(parseConfig(CLEAN.replace('8080', '${PORT} # ${B}').replace('true', '"${ON}"'), 'f', env)).toEqual(clean);
  });

  test('cannot leave a token empty', () => {
    expect(() => parseConfig(`${CLEAN}admin: { token: "\${EMPTY}" }`, 'f', env)).toThrow('admin.token: is empty');
  });
});

const EXAMPLES = fileURLToPath(new URL('../../config', import.meta.url));

test.each(readdirSync(EXAMPLES).filter((name) => /\.ya?ml$/.test(name)))('config/%s is valid', async (name) => {
  await expect(loadConfig(join(EXAMPLES, name), {})).resolves.toHaveProperty('pools');
});
