import { once } from 'node:events';
import { createServer } from 'node:https';
import { hostname } from 'node:os';
import { expect, it, onTestFinished } from 'vitest';
import { open } from '../state/states.js';
import { createAuthority } from '../support/certificates.js';
import { startRedis } from '../support/redis.js';
import { AFFINITIES } from '../support/sessions.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import {
  distinctHomes,
  instanceConfig,
  met,
  PINNED,
  sessionsOn,
  startInstance,
  startLightFleet,
  startLightInstance,
} from './fleet.js';

describeWith(['redis-server', 'openssl'], 'a guest', () => {
  it('at a local address is taken only from the same host, and one with no valid address from none', async () => {
    const [redis, [a, b]] = [await startRedis(), await startUpstreams(2)];
    const [instance] = await startLightFleet(instanceConfig(redis.config, [a], PINNED));
    const publish = async (name, addresses) => {
      const upstreams = Object.entries(addresses).map(([id, address]) => ({ id, address }));
      const votes = [{ pool: 'app', up: Object.keys(addresses), down: [], unchecked: [], upstreams }];
      Object.assign(await open(redis.config), { id: name }).announce({
        votes,
        state: [{ pool: 'app', fingerprint: 'x', draining: [] }],
      });
    };
    const local = { tcp: b.address, named: `localhost:${b.port}`, six: `[::1]:${b.port}`, unix: 'unix:/none/b.sock' };
    await publish('elsewhere-000000', local);
    await publish(`${hostname()}-000000`, { near: b.address, wrong: 'not an address' });
    const seen = async () => {
      const { pools, replicas } = await instance.status();
      return [replicas.some(({ id }) => id === 'elsewhere-000000'), pools[0].guests?.map(({ id }) => id)];
    };
    await expect.poll(seen).toEqual([true, ['near']]);
  });

  it('whose only instance is killed as Redis loses its data is passed on to one that starts', async () => {
    const [redis, [a, b]] = [await startRedis(), await startUpstreams(2)];
    const listing = (...list) => instanceConfig(redis.config, list, { affinity: AFFINITIES.cookie });
    const [ahead, witness] = await met([await startInstance(listing(a, b)), await startLightInstance(listing(a))]);
    const held = await sessionsOn('b', ahead, 20);
    expect(await distinctHomes(witness, held)).toEqual(['b']);
    await ahead.stop('SIGKILL');
    await redis.call('FLUSHALL');
    expect(await distinctHomes(await startLightInstance(listing(a)), held)).toEqual(['b']);
  });

  it("is reached over TLS with the pool's settings", async () => {
    const [redis, [a], authority] = [await startRedis(), await startUpstreams(1), createAuthority()];
    const { cert, key } = authority.issue('127.0.0.1');
    const server = createServer({ cert, key }, (_request, response) => response.setHeader('X-Upstream', 's').end());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const secure = (id) => ({ id, address: `https://127.0.0.1:${server.address().port}` });
    const pool = { affinity: AFFINITIES.cookie, tls: { ca: authority.certFile } };
    const listing = (...list) => instanceConfig(redis.config, [a, ...list], pool);
    const drained = { ...secure('old'), drain: true };
    const [ahead, behind] = await startLightFleet(listing(drained, secure('s')), listing(drained));
    expect(await distinctHomes(behind, await sessionsOn('s', ahead))).toEqual(['s']);
  });
});
