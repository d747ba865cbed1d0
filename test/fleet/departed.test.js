// Upstreams that have left DNS keep their sessions through restarts of the proxy.
import { describe, expect, it } from 'vitest';
import { discovering, idsOf, startPods } from '../discovery/pods.js';
import { newPath } from '../state/files.js';
import { startDnsServer } from '../support/dns-server.js';
import { startRedis } from '../support/redis.js';
import { AFFINITIES } from '../support/sessions.js';
import { until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { distinctHomes, met, sessionsOn, startInstance, startLightInstance, users } from './fleet.js';

async function begin(top, affinity = AFFINITIES.cookie) {
  const [staying, leaving] = await startPods(2);
  let listed = [staying, leaving];
  const dns = await startDnsServer(() => listed.map(({ ip }) => ip));
  const config = discovering(dns, { type: 'A', port: staying.port }, { affinity }, top);
  const first = await startInstance(config);
  const held = await sessionsOn(leaving.ip, first);
  const unlist = () => (listed = [staying]);
  const departed = (instance) =>
    until(async () => (await instance.upstream(`${leaving.ip}:${leaving.port}`))?.drainedBy);
  return { config, first, held, staying, leaving, unlist, departed };
}

function outlastsRestarts(topOf) {
  it.each([
    ['before a stop', 'SIGTERM', true, 'cookie'],
    ['before a kill', 'SIGKILL', true, 'cookie'],
    ['while nothing runs', 'SIGTERM', false, 'pin'],
  ])('one that leaves %s keeps its sessions, and gets no new ones', async (_when, signal, early, kind) => {
    const { config, first, held, staying, leaving, unlist, departed } = await begin(await topOf(), AFFINITIES[kind]);
    if (early) await (unlist() && departed(first));
    await first.stop(signal);
    unlist();
    await (await startLightInstance(config)).close();
    const last = await startLightInstance(config);
    await departed(last);
    expect(await distinctHomes(last, held)).toEqual([leaving.ip]);
    expect(await distinctHomes(last, users(30))).toEqual([staying.ip]);
  });

  it('one that was written off is not brought back, though its address answers again', async () => {
    const { config, first, held, staying, leaving, unlist, departed } = await begin(await topOf());
    await (unlist() && departed(first));
    await first.stop('SIGTERM');
    const second = await startLightInstance(config);
    leaving.stop();
    await until(async () => (await idsOf(second)).length === 1);
    await leaving.start();
    expect(await distinctHomes(second, held.slice(0, 5))).toEqual([staying.ip]);
    await second.close();
    expect(await distinctHomes(await startLightInstance(config), held)).toEqual([staying.ip]);
  });
}

describe('with a state file', () => outlastsRestarts(() => ({ state: { file: newPath() } })));

describeWith(['redis-server'], 'with Redis', () => {
  const topOf = async () => ({ redis: { ...(await startRedis()).config, timeout: '5s' } });
  outlastsRestarts(topOf);

  it('a new instance takes it over from a running one', async () => {
    const { config, first, held, leaving, unlist, departed } = await begin(await topOf());
    await (unlist() && departed(first));
    const [, second] = await met([first, await startLightInstance(config)]);
    await departed(second);
    expect(await distinctHomes(second, held)).toEqual([leaving.ip]);
  });
});
