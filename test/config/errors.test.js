import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ConfigError } from '../../src/config/errors.js';
import { MAX_CONFIG_BYTES } from '../../src/config/files.js';
import { loadConfig } from '../../src/config/load.js';
import { parseConfig } from '../../src/config/parse.js';
import { tempFolder } from '../support/system.js';

/** A config whose first extra line is line 6. */
function yaml({ listen = '8080', key = 'ip', upstreams = '[a:1]' }, ...extra) {
  return [`listen: ${listen}`, 'pools:', '  app:', `    key: ${key}`, `    upstreams: ${upstreams}`, ...extra].join(
    '\n',
  );
}
const top = (...lines) => yaml({}, ...lines);
const pool = (...lines) => top(...lines.map((line) => `    ${line}`));

/** The error's text, or nothing for a valid config. */
function refusal(text, env = {}) {
  try {
    parseConfig(text, 'f.yaml', env);
    return '';
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.message;
  }
}

test.each(
  [
    [top('trusted_proxies: []'), '6: trusted_proxies: unknown key; did you mean "trustedProxies"?'],
    [pool('vnode: 3'), '6: pools.app.vnode: unknown key; did you mean "vnodes"?'],
    [pool('healthCheck: {}'), '6: pools.app.healthCheck: unknown key; did you mean "health"?'],
    [pool('health:', '  intervall: 1s'), '7: pools.app.health.intervall: unknown key; did you mean "interval"?'],
    [top('log: { zzz: 1 }'), '6: log.zzz: unknown key; expected one of level, access'],
    [
      yaml({ upstreams: '\n      - a:1\n      - { address: b:1, wieght: 2 }' }),
      '7: pools.app.upstreams[1].wieght: unknown key; did you mean "weight"?',
    ],
    [yaml({ key: '[ip, { cokie: a }]' }), '4: pools.app.key[1].cokie: unknown key; did you mean "cookie"?'],
    [yaml({ key: 'url' }), '4: pools.app.key: "url" is not a key source; did you mean "uri"?'],
    [yaml({ key: 'cookie' }), '4: pools.app.key: needs a name; write { cookie: NAME }'],
    [yaml({ key: '{ cookie: a, header: b }' }), '4: pools.app.key: give exactly one source'],
    [yaml({ key: '{ path: /a/b }' }), '4: pools.app.key.path: "/a/b" is not a path with exactly one ":name"'],
    [yaml({ key: '{ all: [ip, { header: a b }] }' }), '4: pools.app.key.all[1].header: "a b" is not a name'],
    [yaml({ key: '[]' }), '4: pools.app.key: the list is empty'],
    [yaml({ key: '' }), '4: pools.app.key: has no value'],
    [top().replace('key: ip', ''), '3: pools.app.key: is required'],
    [top().replace('listen: 8080', ''), '1: listen: is required'],
    [pool('missingKey: roundrobin'), '6: pools.app.missingKey: unknown value; did you mean "round-robin"?'],
    [pool('allDown: false'), '6: pools.app.allDown: expected one of try, reject'],
    [pool('health: { interval: 5 }'), '6: pools.app.health.interval: "5" has no unit; write 5s or 5ms'],
    [pool('timeouts: { idle: 30d }'), '6: pools.app.timeouts.idle: "30d" is not between 1ms and 24d'],
    [pool('timeouts: { idle: 1M }'), '6: pools.app.timeouts.idle: "1M" is not a duration such as'],
    [pool('health: { status: 200 }'), '6: pools.app.health.path: is required with "host" or "status"'],
    [pool('health: true'), '6: pools.app.health: expected false or a map of settings'],
    [pool('retries: 1.5'), '6: pools.app.retries: "1.5" is not a whole number from 0 to 100'],
    [pool('vnodes: 1,024'), '6: pools.app.vnodes: "1,024" is not a whole number'],
    [pool('key: uri'), '6: pools.app.key: this key is given twice'],
    [
      yaml({ upstreams: '\n      - a:1\n      - { id: "a:1", address: b:1 }' }),
      '7: pools.app.upstreams[1]: duplicate id "a:1"; give each',
    ],
    [
      yaml({ upstreams: '[{ address: a:1, weight: 0 }]' }),
      '5: pools.app.upstreams[0].weight: "0" is not a number from 0.001',
    ],
    [yaml({ upstreams: '[{ id: a }]' }), '5: pools.app.upstreams[0].address: is required'],
    [yaml({ upstreams: '[]' }), '5: pools.app.upstreams: at least one upstream is required'],
    [yaml({ upstreams: 'a:1' }), '5: pools.app.upstreams: expected a list'],
    ...[
      ['a', '"a" has no port; write a:80'],
      ['9001', '"9001" has no host; write 127.0.0.1:9001'],
      ['a:65536', '"65536" is not a port'],
      ['10.0.0.256:80', '"10.0.0.256" is not a host name or an IP address'],
      ['::1:80', '"::1:80" is not host:port; an IPv6 address goes in brackets'],
      ['http://a/api', '"http://a/api" has a path'],
      ['tcp://a:1', '"tcp://" is not supported'],
      ['unix:app.sock', 'a socket path must be absolute'],
    ].map(([address, cause]) => [yaml({ upstreams: `["${address}"]` }), `5: pools.app.upstreams[0]: ${cause}`]),
    [yaml({ listen: '[80, "80"]' }), '1: listen[1]: :80 is listed twice'],
    [top('trustedProxies: [10.0.0.0/33]'), '6: trustedProxies[0]: "10.0.0.0/33" is not an IP address or a range'],
    [top('routes:', '  - pool: ap'), '7: routes[0].pool: no pool is named "ap"; did you mean "app"?'],
    [
      top('routes: [{ host: "a:80", pool: app }]'),
      '6: routes[0].host: "a:80" is not a host name or *.domain, with no port',
    ],
    [top('routes: [{ prefix: api, pool: app }]'), '6: routes[0].prefix: "api" is not a path that starts with "/"'],
    [top('routes: [{ prefix: "/a?b", pool: app }]'), '6: routes[0].prefix: a prefix is matched against the path alone'],
    [top('  b: { key: ip, upstreams: [a:1] }'), '1: routes: is required when there is more than one pool'],
    [top('  __proto__: {}'), '6: pools.__proto__: this name cannot be used'],
    [yaml({ listen: '${PORT}' }), '1: listen: the environment variable PORT is not set'],
    [yaml({ listen: '${PORT:80}' }), '1: listen: expected ${VAR} or ${VAR:-default}'],
    [top('admin: { token: ${TOKEN} }'), '6: not valid YAML: Unexpected flow-map-start at node end; put quotes around'],
    [top('log:', '\tlevel: info'), '7: not valid YAML: Tabs are not allowed'],
    [top('log:\u00a0', '  level: info'), '6: this line has a no-break or wide space'],
    [top('log:', '\u00a0 level: info'), '7: this line has a no-break or wide space'],
    [
      `\`\`\`yaml\n${top()}\n\`\`\``,
      '1: not valid YAML: Implicit keys need to be on a single line; remove the Markdown',
    ],
    [top('log: { level:info }'), '6: log: expected "key: value", with a space after the colon'],
    [top().replace(': 8080', ':\u00a08080\n\n# pools'), '1: this line has a no-break or wide space'],
    [top('---', 'a: b'), '6: the file holds more than one YAML document'],
    [top('log: *nothing'), '6: log: this alias has no anchor above it'],
    [`x-a: &a\n  retries: no\n${pool('<<: *a')}`, '2: pools.app.retries: "no" is not a whole number'],
    [`x-a: &a\n  retries: 1\n${pool('retries: no', '<<: *a')}`, '8: pools.app.retries: "no" is not a whole number'],
    [`x-a: &a { retries: no }\nx-b: &b { retries: 1 }\n${pool('<<: [*a, *b]')}`, '1: pools.app.retries: "no" is not'],
    ['# nothing\n', '1: the file is empty'],
    ['- a', '1: expected a map of settings'],
    [top('"\\e[2J": 1'), '6: \\x1b[2J: unknown key'],
  ].map(([text, expected]) => [`f.yaml:${expected}`, text]),
)('%s', (expected, text) => {
  expect(refusal(text).slice(0, expected.length)).toBe(expected);
});

test('problems come in line order, at most twenty of them', () => {
  const lines = refusal(yaml({ listen: 'x', upstreams: '\n      - a'.repeat(25) })).split('\n');
  expect(lines.slice(0, 3).map((line) => line.split(':')[1])).toEqual(['1', '6', '7']);
  expect(lines.slice(20)).toEqual(['and 6 more']);
});

describe('limits', () => {
  const doubling = Array.from({ length: 25 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}]`);
  test.each([
    ['aliases that double', top('x-0: &a0 a', ...doubling), 'expand to more than 200000 values'],
    [
      'aliases of long text',
      top(`x-0: &a ${'a'.repeat(100_000)}`, `x-1: [${'*a, '.repeat(5000)}]`),
      'expand to more than',
    ],
    ['too many aliases', top('x-0: &a a', `x-1: [${'*a, '.repeat(10_001)}]`), 'more than 10000 aliases'],
    ['an alias inside its anchor', top('x-0: &a [*a]'), '32 levels'],
    ['a merge inside its anchor', top('x-0: &a { <<: *a }'), 'refer to themselves'],
    ['deep nesting', top(`x-0: ${'['.repeat(20_000)}${']'.repeat(20_000)}`), /not valid YAML|32 levels/],
    [
      'too many points',
      yaml({ upstreams: '[{ address: a:1, weight: 4000 }]' }),
      '4096000 points and the limit is 4000000',
    ],
  ])('%s', (_, text, cause) => {
    expect(refusal(text)).toMatch(cause);
  });

  test('a file may hold 1 MiB and no more', async () => {
    const file = join(tempFolder(), 'f.yaml');
    writeFileSync(file, top('#').padEnd(MAX_CONFIG_BYTES, '#'));
    await expect(loadConfig(file)).resolves.toHaveProperty('pools.app');
    writeFileSync(file, '#', { flag: 'a' });
    await expect(loadConfig(file)).rejects.toThrow(`${file}: the file is larger than the limit of 1 MiB`);
  });
});

test('a file that cannot be read is named with the cause', async () => {
  const folder = tempFolder();
  const file = join(folder, 'f.yaml');
  await expect(loadConfig(file)).rejects.toThrow(`${file}: no such file`);
  await expect(loadConfig(folder)).rejects.toThrow(`${folder}: this is a directory`);
  writeFileSync(file, top('# caf\xe9'), 'latin1');
  await expect(loadConfig(file)).rejects.toThrow(`${file}:6: this line is not valid UTF-8; save the file as UTF-8`);
});

describe('a secret is never quoted', () => {
  test.each([
    ...[
      '!hunter2',
      '!hunter2!',
      '!a!hunter2',
      '*hunter2',
      '|hunter2',
      '@hunter2',
      '"hunter2',
      '"\\Uhunter2"',
      '[hunter2]',
    ]
      .concat('{hunter2}', 'hunter2: x', '"a" hunter2', 'a${hunter2', '{ hunter2, hunter2 }', '[*hunter2]')
      .map((value) => top('admin:', `  token: ${value}`)),
    ...['token:hunter2', 'token=hunter2', 'token hunter2', 'tokn: hunter2', 'token: a,hunter2'].map((pair) =>
      top(`admin: { ${pair} }`),
    ),
    top('admin: hunter2'),
    yaml({ upstreams: '["http://me:hunter2@a/b"]' }),
    yaml({ listen: 'http://me:hunter2@a:80' }),
  ])('case %#', (text) => {
    expect(refusal(text)).toMatch(/^f\.yaml:\d+: /);
    expect(refusal(text)).not.toContain('hunter2');
  });
});

test('any slip of the keyboard gives a config or an error with a line', () => {
  const clean = `x-a: &a { rise: 1 }\n${pool('health: { <<: *a, path: "/${P:-a}" }')}\nroutes:\n  - pool: app\n`;
  const slip = fc.tuple(
    fc.noBias(fc.nat(clean.length)),
    fc.nat(3),
    fc.constantFrom('', ...'\n\t :-?,[]{}&*!|>\'"%#~$0'),
  );
  const property = fc.property(fc.array(slip, { minLength: 1, maxLength: 3 }), (slips) => {
    const text = slips.reduce((old, [at, cut, typed]) => old.slice(0, at) + typed + old.slice(at + cut), clean);
    expect(refusal(text)).toMatch(/^$|^f\.yaml:\d+: \S/);
  });
  fc.assert(property, { seed: 7, numRuns: 1000 });
});
