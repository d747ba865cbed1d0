import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { randomFrom } from '../random.js';
import { settle } from './baseline.js';
import { Checks } from './checks.js';
import { killChildren } from './children.js';
import { PATIENCE_MS, restingConfig } from './configs.js';
import { checkCoverage, LEAST } from './coverage.js';
import { readEvidence } from './evidence.js';
import { judge } from './judge.js';
import { startProxyProcess } from './proxy.js';
import { Reloader } from './reloader.js';
import { sendTraffic } from './traffic.js';
import { Upstreams } from './upstreams.js';

const OVERTIME_MS = 60_000;

/** A quarter of the time with reloads alone, which also warms the heap, and the rest with faults as well. */
export async function run({ seconds, seed, workers, dist }) {
  const folder = mkdtempSync(`${tmpdir()}/ringway-chaos-`);
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const journal = `${folder}/journal`;
  const checks = new Checks();
  const upstreams = new Upstreams(journal);
  const resting = restingConfig(workers, upstreams.members);
  await upstreams.start();
  const proxy = await startProxyProcess(dist, folder, stringify(resting));
  const rig = { seed, upstreams, proxy, resting, checks };

  const fresh = await proxy.measure();
  const processes = workers === 1 ? 1 : workers + 1;
  const calm = await runPhase('calm', seconds * 250, [], rig);
  const warm = await settle(proxy, { fresh }, checks);
  const storm = await runPhase('storm', seconds * 750, faultsOn(upstreams), rig);
  const after = await settle(proxy, { fresh, warm, processes }, checks);
  await proxy.close();
  await killChildren();

  const { faults } = upstreams;
  const records = [...calm.records, ...storm.records];
  const counts = judge(records, await readEvidence(journal, proxy.logFile), faults, checks);
  const reloads = { calm: calm.reloads, storm: storm.reloads };
  checkCoverage({ reloads, faults, counts }, checks);
  const kills = faults.filter(({ kind }) => kind === 'kill').length;
  return {
    took: { calm: calm.seconds, storm: storm.seconds },
    requests: { calm: calm.records.length, storm: storm.records.length },
    reloads,
    faults: { kills, freezes: faults.length - kills },
    ...counts,
    held: { fresh, warm, after },
    checks: checks.results,
  };
}

/** Two actors, so at most two upstreams are at fault at once. Every other freeze outlasts the proxy's timeouts. */
function faultsOn(upstreams) {
  const freezeFor = (random, turn) => (turn % 2 === 0 ? PATIENCE_MS + 1000 : random.between(50, 600));
  return [
    { name: 'kills', pause: 400, act: (random) => upstreams.kill(random, random.between(0, 600)) },
    { name: 'freezes', pause: 400, act: (random, turn) => upstreams.freeze(random, freezeFor(random, turn)) },
  ];
}

async function runPhase(phase, ms, faults, { seed, upstreams, proxy, resting, checks }) {
  const reloader = new Reloader(proxy, resting, checks);
  const reloads = { name: 'reloads', pause: 40, act: (random) => reloader.change(random, upstreams.members) };
  const actors = [reloads, ...faults].map((actor) => ({ ...actor, turns: 0 }));
  const began = Date.now();
  const end = began + ms;
  const behind = () => actors.some(({ name, turns }) => turns < LEAST[name]);
  let over = false;
  const going = () => {
    over ||= Date.now() >= end + (behind() ? OVERTIME_MS : 0);
    return !over;
  };

  // The resting config is not made for traffic.
  await reloads.act(randomFrom(`${seed} ${phase}`));
  const acting = actors.map(async (actor) => {
    const random = randomFrom(`${seed} ${phase} ${actor.name}`);
    for (; going(); actor.turns++) {
      await sleep(random.between(0, actor.pause));
      await actor.act(random, actor.turns);
    }
  });
  const [records] = await Promise.all([sendTraffic(proxy.address, seed, phase, going), ...acting]);
  await reloader.apply(resting);
  return { records, reloads: reloader.counts, seconds: Math.round((Date.now() - began) / 1000) };
}
