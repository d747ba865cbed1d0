import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { randomFrom } from '../random.js';
import { settle } from './baseline.js';
import { Certificates } from './certificates.js';
import { Checks } from './checks.js';
import { killChildren } from './children.js';
import { PATIENCE_MS, restingConfig, withCertificates } from './configs.js';
import { checkCoverage, LEAST, lacksLuck } from './coverage.js';
import { readEvidence } from './evidence.js';
import { judge } from './judge.js';
import { judgeSpells } from './judge-spells.js';
import { judgeTls } from './judge-tls.js';
import { Links } from './links.js';
import { startProxyProcess } from './proxy.js';
import { Reloader } from './reloader.js';
import { Spells } from './spells.js';
import { sendTraffic } from './traffic.js';
import { HOST, Upstreams } from './upstreams.js';

const OVERTIME_MS = 120_000;
const BETWEEN_SPELLS_MS = [300, 1000];

/** A quarter of the time with reloads alone, which also warms the heap, and the rest with faults and spells as well. */
export async function run({ seconds, seed, workers, dist }) {
  const folder = mkdtempSync(`${tmpdir()}/ringway-chaos-`);
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const journal = `${folder}/journal`;
  const checks = new Checks();
  const certificates = new Certificates(folder, HOST);
  const upstreams = new Upstreams(journal, certificates.upstream);
  const resting = withCertificates(
    restingConfig(workers, upstreams.members),
    certificates.first,
    certificates.authority,
  );
  await upstreams.start();
  const proxy = await startProxyProcess(dist, folder, stringify(resting));
  const links = new Links(proxy.addresses, certificates.authority);
  const spells = new Spells(proxy, links.plain, workers);
  const seen = { records: [], picky: [], broken: [], handshakes: links.handshakes };
  const rig = { seed, certificates, upstreams, proxy, links, spells, seen, resting, checks };

  const fresh = await proxy.measure();
  const processes = workers === 1 ? 1 : workers + 1;
  const calm = await runPhase('calm', seconds * 250, rig);
  const warm = await settle(proxy, { fresh }, checks);
  const storm = await runPhase('storm', seconds * 750, rig);
  const after = await settle(proxy, { fresh, warm, processes }, checks);
  const failures = (await proxy.status()).handshakeFailures;
  await proxy.close();
  await killChildren();

  const { faults } = upstreams;
  const history = { faults, spells: spells.past, offers: [...calm.offers, ...storm.offers], failures };
  const evidence = await readEvidence(journal, proxy.logFile);
  const counts = judge(seen.records, evidence, history, checks);
  const tls = { ...judgeTls(seen, history, checks), resumedUpstream: evidence.resumed };
  judgeSpells(seen.records, evidence, history, checks);
  const reloads = { calm: calm.reloads, storm: storm.reloads };
  checkCoverage({ reloads, faults, spells: spells.counts, counts, tls }, checks);
  const kills = faults.filter(({ kind }) => kind === 'kill').length;
  return {
    took: { calm: calm.seconds, storm: storm.seconds },
    requests: { calm: calm.requests, storm: storm.requests },
    reloads,
    faults: { kills, freezes: faults.length - kills },
    spells: spells.counts,
    tls,
    ...counts,
    held: { fresh, warm, after },
    checks: checks.results,
  };
}

/** Two actors, so at most two upstreams are at fault at once. Every other freeze outlasts the proxy's timeouts. */
function faultsOn(upstreams) {
  const freezeFor = (random, turn) => (turn % 2 === 0 ? PATIENCE_MS + 1000 : random.between(50, 600));
  return [
    {
      name: 'kills',
      pause: 400,
      act: (random, turn) => upstreams.kill(random, random.between(0, 600), turn % 2 === 0),
    },
    { name: 'freezes', pause: 400, act: (random, turn) => upstreams.freeze(random, freezeFor(random, turn)) },
  ];
}

/** Spells fill the second half of the storm. Each writes a config of its own, so it takes the place of a reload. */
async function runPhase(phase, ms, rig) {
  const { seed, upstreams, links, spells, seen, resting, certificates } = rig;
  const stormy = phase === 'storm';
  const reloader = new Reloader(rig);
  const [began, sent] = [Date.now(), seen.records.length];
  const end = began + ms;
  let nextSpell = stormy ? began + ms / 2 : Number.POSITIVE_INFINITY;
  const spellRandom = randomFrom(`${seed} spells`);
  const change = async (random, turn) => {
    if (Date.now() >= nextSpell && turn >= LEAST.reloads) {
      await spells.cast(spellRandom, reloader);
      nextSpell = Date.now() + spellRandom.between(...BETWEEN_SPELLS_MS);
    }
    await reloader.change(random);
  };
  const reloads = { name: 'reloads', pause: 40, act: change };
  const actors = [reloads, ...(stormy ? faultsOn(upstreams) : [])].map((actor) => ({ ...actor, turns: 0 }));
  const behind = () =>
    actors.some(({ name, turns }) => turns < LEAST[name]) ||
    (stormy && (spells.past.length < spells.kinds.length || lacksLuck(seen)));
  let over = false;
  const going = () => {
    over ||= Date.now() >= end && (Date.now() >= end + OVERTIME_MS || !behind());
    return !over;
  };

  // The resting config is not made for traffic.
  await reloader.change(randomFrom(`${seed} ${phase}`));
  const acting = actors.map(async (actor) => {
    const random = randomFrom(`${seed} ${phase} ${actor.name}`);
    for (; going(); actor.turns++) {
      await sleep(random.between(0, actor.pause));
      await actor.act(random, actor.turns);
    }
  });
  await Promise.all([sendTraffic(links, seed, phase, going, seen), ...acting]);
  await reloader.apply(resting, certificates.first);
  return {
    requests: seen.records.length - sent,
    reloads: reloader.counts,
    offers: reloader.offers.map((offer) => ({ ...offer, to: Math.min(offer.to, Date.now()) })),
    seconds: Math.round((Date.now() - began) / 1000),
  };
}
