import { expect, it } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { startRedis } from '../support/redis.js';
import { freePort, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { answerEmpty, instanceConfig, PINNED, route, startInstance } from './fleet.js';

const PASSWORD = 'p@ss/hunter2';

/** Starts an instance, checks that it serves and keeps the password to itself, and gives "up" or why Redis is not. */
async function outcome(redis) {
  const instance = await startInstance(instanceConfig(redis, await startUpstreams(1, answerEmpty), PINNED));
  const line = await until(() => instance.logs().find(({ msg }) => msg.startsWith('redis is')));
  expect(await route(instance, ['user'])).toEqual(['a']);
  const shown = [JSON.stringify(await instance.status()), await instance.metrics()];
  expect(await instance.stop('SIGTERM')).toBe(0);
  expect([...shown, instance.stdout, instance.stderr].join()).not.toContain('hunter2');
  return line.cause ?? 'up';
}

describeWith(['redis-server', 'openssl'], 'connecting to Redis', () => {
  it.each([
    ['down', 'kill', 'start'],
    ['frozen', 'freeze', 'thaw'],
  ])('does not hold up a start while it is %s', async (_state, harm, heal) => {
    const redis = await startRedis();
    await redis[harm]();
    const instance = await startInstance(instanceConfig(redis.config, await startUpstreams(1, answerEmpty), PINNED));
    expect([await route(instance, ['user']), await instance.metric('redis_up')]).toEqual([['a'], 0]);
    await redis[heal]();
    await expect.poll(redis.pinCount).toBe(1);
    expect(await instance.metric('redis_up')).toBe(1);
  });

  it('signs in by URL or as an ACL user, and names the cause of a refusal', async () => {
    const rights = '~ringway:* +@read +@write +@scripting +@connection +time +info';
    const { address, config } = await startRedis({
      settings: () => [`requirepass ${PASSWORD}`, `user proxy on >${PASSWORD}-2 ${rights}`],
    });
    const user = { ...config, username: 'proxy', password: `${PASSWORD}-2` };
    const noAuth = await startRedis({ settings: () => ['rename-command AUTH ""'] });
    const outcomes = await Promise.all(
      [
        { url: `redis://:${encodeURIComponent(PASSWORD)}@${address}/3` },
        user,
        { ...user, password: `wrong-${PASSWORD}` },
        { ...user, prefix: 'other' },
        { ...noAuth.config, password: PASSWORD },
        { ...user, db: 99 },
      ].map(outcome),
    );
    const causes = [/WRONGPASS/, /NOPERM/, /unknown command/, /DB index/].map((cause) => expect.stringMatching(cause));
    expect(outcomes).toEqual(['up', 'up', ...causes]);
  });

  it('does not quote a URL that it cannot read', async () => {
    const error = await startInstance(
      instanceConfig({ url: `redis://:${PASSWORD}#@127.0.0.1` }, ['127.0.0.1:1']),
    ).catch(String);
    expect(error).toContain('percent-encode the password');
    expect(error).not.toContain('hunter2');
  });

  it('reaches a Cluster whose certificate has host names only', async () => {
    const authority = createAuthority();
    const outcomeWith = async (name) => {
      const [{ certFile, keyFile }, bus] = [authority.issue(name), await freePort()];
      const tls = [`tls-cert-file ${certFile}`, `tls-key-file ${keyFile}`, 'tls-auth-clients no'];
      const cluster = [
        'cluster-enabled yes',
        `cluster-port ${bus}`,
        'cluster-announce-ip 127.0.0.1',
        'tls-cluster yes',
      ];
      const secure = await freePort();
      const node = await startRedis({
        settings: () => [`tls-port ${secure}`, `tls-ca-cert-file ${authority.certFile}`, ...tls, ...cluster],
      });
      await node.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
      await until(async () => (await node.call('CLUSTER', 'INFO')).includes('cluster_state:ok'));
      return outcome({ cluster: `localhost:${secure}`, tls: { ca: authority.certFile } });
    };
    expect(await Promise.all(['localhost', 'other.test'].map(outcomeWith))).toEqual([
      'up',
      expect.stringMatching(/altnames/),
    ]);
  });

  it('speaks TLS with a client certificate, and verifies the server', async () => {
    const authority = createAuthority();
    const [server, client] = [authority.issue('127.0.0.1'), authority.issue('proxy')];
    const files = [
      `tls-cert-file ${server.certFile}`,
      `tls-key-file ${server.keyFile}`,
      `tls-ca-cert-file ${authority.certFile}`,
    ];
    const { address } = await startRedis({ settings: (port) => ['port 0', `tls-port ${port}`, ...files] });
    const tls = { ca: authority.certFile, cert: client.certFile, key: client.keyFile };
    const variants = [tls, { ...tls, ca: createAuthority('Another').certFile }, { ...tls, serverName: 'other.test' }];
    const outcomes = await Promise.all(variants.map((one) => outcome({ url: `rediss://${address}`, tls: one })));
    expect(outcomes).toEqual(['up', expect.stringMatching(/certificate/), expect.stringMatching(/altnames/)]);
  });
});
