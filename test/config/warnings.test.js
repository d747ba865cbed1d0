import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ringway, writeConfig } from '../support/ringway.js';
import { tempFolder } from '../support/system.js';

const POOL = 'pools:\n  app:\n    key: uri\n    upstreams: [127.0.0.1:1]\n';

/** Checks a file whose sixth line is the first of `rest`. Its name is printed as "f". */
async function check(rest, { args = [], env } = {}) {
  const file = writeConfig(`listen: 0\n${POOL}${rest}\n`, join(tempFolder(), 'f'));
  const { code, stdout, stderr } = await ringway(['check', '-c', file, ...args], { env });
  return { code, stdout: stdout.replaceAll(file, 'f'), stderr: stderr.replaceAll(file, 'f') };
}

describe('ringway check', () => {
  const stdout = 'f: valid, with 1 pool and 1 upstream\n';

  it('prints a warning, and fails on it only with --strict', async () => {
    const text = 'admin:\n  token: $ADMIN_TOKEN';
    const stderr =
      'warning: f:7: admin.token: looks like a variable that was never expanded, so the API refuses every request; ' +
      'write ${ADMIN_TOKEN} in a file, or process.env.ADMIN_TOKEN in code\n';
    expect(await check(text)).toEqual({ code: 0, stdout, stderr });
    expect(await check(text, { args: ['--strict'] })).toEqual({ code: 1, stdout, stderr });
  });

  it('has nothing to say of secrets that only hold a "$"', async () => {
    const secrets = ['$LONG_ENOUGH_NAME!', 'a$LONG_ENOUGH_NAME', '$(LONG_ENOUGH_NAME', '$2_LONG_ENOUGH_NAME', '${S}'];
    const text = `    affinity: { cookie: { secret: ${JSON.stringify(secrets)} } }`;
    expect(await check(text, { args: ['--strict'], env: { S: 'x'.repeat(16) } })).toEqual({
      code: 0,
      stdout,
      stderr: '',
    });
  });

  it('warns of every kind of secret, in the order of the lines', async () => {
    const lines = [
      '    affinity:',
      '      cookie:',
      '        secret:',
      '          - a secret that is long enough',
      '          - $(OLD_COOKIE_SECRET)',
      'redis:',
      '  sentinel: { name: m, nodes: 127.0.0.1, password: $SENTINEL_PASSWORD }',
      '  password: $PASSWORD',
      'admin: { token: "$${ADMIN_TOKEN}" }',
    ];
    const found = async (text) =>
      [...(await check(text)).stderr.matchAll(/f:(\d+): (\S+): .*write \$\{(\w+)\}/g)].map((match) => match.slice(1));
    expect(await found(lines.join('\n'))).toEqual([
      ['10', 'pools.app.affinity.cookie.secret[1]', 'OLD_COOKIE_SECRET'],
      ['12', 'redis.sentinel.password', 'SENTINEL_PASSWORD'],
      ['13', 'redis.password', 'PASSWORD'],
      ['14', 'admin.token', 'ADMIN_TOKEN'],
    ]);
    expect(
      await found('    affinity: { cookie: { secret: $THE_COOKIE_SECRET } }\nredis:\n  url: redis://:$(A_B)@127.0.0.1'),
    ).toEqual([
      ['6', 'pools.app.affinity.cookie.secret', 'THE_COOKIE_SECRET'],
      ['8', 'redis.url', 'A_B'],
    ]);
  });

  it('names the variable that brought the text', async () => {
    const { stderr } = await check('admin:\n  token: ${GIVEN}', { env: { GIVEN: '$(REAL_TOKEN)\n' } });
    expect(stderr).toMatch(/f:7: admin.token: .*variable GIVEN holds that text.*\$\{REAL_TOKEN\}/);
  });

  it.each(['ecretWord', 'ECRET', 'X7K2P9QW'])('does not give away the password $%s', async (word) => {
    const text = `redis: { url: "redis://127.0.0.1", password: $${word} }`;
    const { stderr } = await check(text);
    expect(stderr).toContain('write ${NAME}');
    expect(stderr).not.toContain(word);
    expect((await check(text, { env: { [word]: 'set' } })).stderr).toContain(`write \${${word}}`);
  });

  it('does not say of a token which still works that it is refused', async () => {
    expect((await check('admin: { token: "$${ADMIN_TOKEN}" }')).stderr).toContain('so that text is the secret');
  });

  it.each([
    [50, []],
    [60, ['warning: f: and 10 more']],
  ])('lists fifty warnings of %i, and counts the rest', async (count, rest) => {
    const { stderr } = await check(
      `    affinity: { cookie: { secret: [${Array(count).fill('$THE_COOKIE_SECRET')}] } }`,
    );
    expect(stderr.split('\n').slice(49)).toEqual([expect.stringContaining('[49]'), ...rest, '']);
  });

  it.each([
    ['    affinity: { cookie: { secret: $SECRET } }', 'at least 16 characters', 'SECRET'],
    ['    affinity: { cookie: { secret: [$ecretWord] } }', 'at least 16 characters', 'NAME'],
    ['    tls: { cert: $TLS_CERT, key: $TLS_KEY }\n    discover: { dns: a.test, scheme: https }', 'no such', 'TLS_KEY'],
    ['redis: { url: $(REDIS_URL) }', 'expected redis://', 'REDIS_URL'],
    ['workers: $WORKER_COUNT', 'neither auto', 'WORKER_COUNT'],
  ])('adds the spelling to its refusal of %j', async (text, cause, name) => {
    const { code, stderr } = await check(text);
    expect(code).toBe(1);
    expect(stderr).toMatch(new RegExp(`f:6: .*${cause}.*never expanded; write \\$\\{${name}\\}`));
    expect(stderr).not.toContain('ecretWord');
  });
});
