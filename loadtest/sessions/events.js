// Carries out the events of a plan.
import { setTimeout as sleep } from 'node:timers/promises';
import { now, until } from '../seeds/system.js';
import { SPREAD_MS } from './judge/history.js';
import { REDIS_FAULTS, takeSnapshot } from './redis-faults.js';
import { SessionServer } from './server.js';

/** New sessions that put a change to the test at once. */
const CROWD = 24;

const instanceNamed = (run, name) => run.instances.find((instance) => instance.name === name);

export async function addServer(run, id) {
  const server = new SessionServer(id, run);
  await server.open();
  run.servers.set(id, server);
  run.members[id] = server.port;
}

/** Gives the members to one instance after another. */
async function roll(run, { order, gap, byRestart }, afterFirst) {
  run.count(byRestart ? 'rollingRestart' : 'staggeredReload');
  for (const [at, name] of order.entries()) {
    const instance = instanceNamed(run, name);
    if (at > 0) await sleep(gap);
    if (byRestart) await instance.stop('SIGTERM');
    run.note(`${name} is given ${Object.keys(run.members).join(' ')}`);
    await instance.list(run.members);
    if (byRestart) await instance.start();
    if (at === 0) await afterFirst?.(instance);
  }
}

async function bounce(run, { instances, down }, signal) {
  const chosen = instances.map((name) => instanceNamed(run, name));
  await Promise.all(chosen.map((instance) => instance.stop(signal)));
  await sleep(down);
  await Promise.all(chosen.map((instance) => instance.start()));
}

async function hold(run, { id, lasts }, frozen) {
  const release = run.servers.get(id).hold(frozen);
  await sleep(lasts);
  release();
  run.note(`${id} answers again`);
}

function order(run, action, { id, via }) {
  const instances = [instanceNamed(run, via), ...run.instances];
  return until(`an instance to ${action} ${id}`, async () => {
    for (const instance of instances) if (await instance.order(action, id)) return true;
  });
}

/** Notes when every instance has come to know of a drain. */
async function watch(run, drain) {
  const knows = async (instance) =>
    Object.values(await instance.statusOf(drain.id)).every((upstream) => upstream?.drainedBy === 'admin');
  while (drain.to === Infinity && !run.calm) {
    await sleep(300);
    const answers = await Promise.all(run.instances.map((instance) => knows(instance).catch(() => false)));
    if (!answers.every(Boolean)) continue;
    await sleep(SPREAD_MS);
    drain.known = now();
    run.note(`every instance knows that ${drain.id} drains`);
    return run.calm ? undefined : run.clients.arrive(CROWD / 2);
  }
}

const drainOf = (run, id) => run.history.drains.findLast((drain) => drain.id === id);

const EVENTS = {
  async scaleUp(run, event) {
    await addServer(run, event.id);
    await roll(run, event, async (first) => {
      await run.clients.arrive(CROWD, first);
      if (!event.killsFirst) return sleep(event.alone);
      run.count('kill');
      await bounce(run, { instances: [first.name], down: event.alone }, 'SIGKILL');
    });
  },

  async scaleDown(run, event) {
    const drain = drainOf(run, event.id);
    if (drain) drain.to = Math.min(drain.to, now());
    delete run.members[event.id];
    await roll(run, event);
    if (!event.stops) return;
    run.note(`${event.id} stops`);
    run.servers.get(event.id).die();
  },

  /** The server keeps its sessions, and for a time has both addresses. */
  async newAddress(run, event) {
    const server = run.servers.get(event.id);
    const old = server.port;
    const closeOld = () => {
      run.note(`${event.id} closes its old port`);
      server.close(old);
    };
    await server.open();
    run.members[event.id] = server.port;
    await roll(run, event, async () => {
      if (!event.oldStopsEarly) return;
      closeOld();
      await sleep(1000);
    });
    if (event.oldStopsEarly) return;
    await sleep(500);
    closeOld();
  },

  async drain(run, event) {
    const drain = { id: event.id, from: now(), known: Infinity, to: Infinity };
    run.history.drains.push(drain);
    await order(run, 'drain', event);
    await Promise.race([watch(run, drain), sleep(2 * event.lasts)]);
  },

  async undrain(run, event) {
    drainOf(run, event.id).to = now();
    await order(run, 'undrain', event);
  },

  async death(run, { id, lasts }) {
    const revive = run.servers.get(id).die();
    await sleep(lasts);
    await revive();
    run.note(`${id} is back, with no sessions`);
  },

  stall: (run, event) => hold(run, event, false),
  freeze: (run, event) => hold(run, event, true),
  restart: (run, event) => bounce(run, event, 'SIGTERM'),
  restartAll: (run, event) => bounce(run, event, 'SIGTERM'),
  kill: (run, event) => bounce(run, event, 'SIGKILL'),

  async redis(run, event, snapshotAt) {
    const from = now();
    const effects = await REDIS_FAULTS[event.fault](run.redis, event, snapshotAt);
    run.history.faults.push({ kind: event.fault, from, to: now(), ...effects });
    run.note('Redis is well');
  },
};

export async function runLane(run, lane) {
  for (const event of lane) {
    const snapshotAt = event.fault === 'oldSnapshot' ? await takeSnapshot(run.redis) : undefined;
    if (snapshotAt !== undefined) run.note('Redis saves a snapshot');
    await sleep(event.pause);
    // Another lane may be late in adding the server.
    if (event.id && event.kind !== 'scaleUp') await until(event.id, () => run.servers.has(event.id));
    const name = event.fault ? `redis ${event.fault}` : event.kind;
    run.count(name);
    run.note([name, event.id ?? event.instances?.join(' ')].join(' ').trim());
    await EVENTS[event.kind](run, event, snapshotAt);
  }
}
