// Runs one workload: starts the origin and every peer, warms each up, then loads them in turn.

import { median } from '../statistics.js';
import { applyLoad } from './load.js';
import { startOrigin } from './origin.js';
import { PEERS } from './peers.js';
import { cpuSeconds, residentBytes } from './proc.js';
import { Rig } from './rig.js';
import { verifyResponse } from './verify.js';

const WARM_UP_SECONDS = 3;

function blame(name) {
  return (error) => {
    throw new Error(`${name}: ${error.message}`, { cause: error });
  };
}

async function startPeer(rig, name, configure, { work, upstreams, control = false }) {
  const port = await rig.port();
  const pid = await rig.serve('proxy', port, configure(rig, { work, port, upstreams }));
  const url = `${work.tls ? 'https' : 'http'}://127.0.0.1:${port}`;
  if (!work.websocket) await verifyResponse(work, url).catch(blame(name));
  return { name, control, work, url, pid, samples: [] };
}

async function measure(rig, { name, work, url, pid }, seconds, rate) {
  const before = cpuSeconds(pid);
  const load = await applyLoad(rig, { work, url, seconds, rate }).catch(blame(`${name} on ${work.name}`));
  const cpu = cpuSeconds(pid) - before;
  return {
    cpuUs: (cpu * 1e6) / load.requests,
    perSecond: load.requests / load.seconds,
    p99Ms: load.p99Ms,
    busy: cpu / load.seconds,
    rssBytes: residentBytes(pid),
  };
}

async function nginxCapacity(rig, setup, seconds) {
  const nginx = await startPeer(rig, 'nginx', PEERS.nginx, setup);
  const rates = [];
  while (rates.length < 3) rates.push((await measure(rig, nginx, seconds)).perSecond);
  return median(rates);
}

export async function runWorkload(row, peers, { rounds, seconds, generator }) {
  const work = { generator, ...row };
  const warmUp = Math.min(seconds, WARM_UP_SECONDS);
  const rig = new Rig();
  try {
    const setups = [{ work, upstreams: await startOrigin(rig, work) }];
    if (work.against) {
      const control = { ...work, ...work.against };
      setups.push({ work: control, upstreams: await startOrigin(rig, control), control: true });
    }
    const rate = work.load && Math.round(work.load * (await nginxCapacity(rig, setups[0], warmUp)));

    const entrants = [];
    for (const [name, configure] of Object.entries(peers)) {
      if (work.without?.includes(name)) continue;
      for (const setup of setups) entrants.push(await startPeer(rig, name, configure, setup));
    }
    for (const entrant of entrants) await measure(rig, entrant, warmUp);
    for (let round = 0; round < rounds; round++) {
      if (process.stderr.isTTY) process.stderr.write(`${work.name}: round ${round + 1} of ${rounds}\r`);
      // Every other round runs backward, so that a drift in the machine's speed favours nobody.
      for (const entrant of round % 2 === 0 ? entrants : entrants.toReversed()) {
        entrant.samples.push(await measure(rig, entrant, seconds, rate));
      }
    }
    return { work, rate, entrants };
  } finally {
    rig.close();
  }
}
