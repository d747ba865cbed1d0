// Carries out the events of a plan.
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, turns } from '../seeds/system.js';
import { NginxStore } from './stores/nginx.js';
import { VersionedStore } from './stores/versioned.js';
import { seenDown, settled, waitFor } from './waits.js';

const SERVERS = { nginx: NginxStore, versioned: VersionedStore };
/** Time for two health checks, of a store that is no longer listed and so has no state to wait for. */
const CHECKS_MS = 700;

const instanceNamed = (run, name) => run.instances.find((instance) => instance.name === name);
const storeOf = (run, id) => run.stores.findLast((store) => store.id === id);
const chosen = (stores, choice) => stores[choice % stores.length];

/** Starts an empty store, and makes it the member with this id. */
export async function addStore(run, id) {
  const port = await freePort();
  const label = `${id}:${port}`;
  const server = new SERVERS[run.setup.stores](port, `${run.folder}/${id}-${port}`, run.setup);
  await server.start();
  run.stores.push({ id, port, label, server, inTurn: turns() });
  run.members[id] = { weight: 1, ...run.members[id], port };
}

/** Gives the members to one instance after another. */
async function roll(run, { order, gap, by }) {
  if (by !== 'reload') run.count('changeWhileStopped');
  else if (gap > 0 && order.length > 1) run.count('staggeredReload');
  for (const [at, name] of order.entries()) {
    const instance = instanceNamed(run, name);
    if (at > 0) await sleep(gap);
    if (by !== 'reload') await instance.stop(by);
    await instance.list();
    run.note(`${name} is given ${Object.keys(run.members).join(' ')}`);
    if (by !== 'reload') await instance.start();
  }
}

function unlist(run, event) {
  delete run.members[event.id];
  return roll(run, event);
}

/** Runs beside the lane, so that its next change finds this one unfinished. A build with no rebalancer keeps its stores. */
function switchOffWhen(run, store, isSafe, afterwards) {
  const act = async () => {
    if (!(await isSafe())) return;
    await store.inTurn(() => switchOff(run, store));
    await afterwards?.();
  };
  if (run.setup.rebalancer) run.background.push(act());
}

async function switchOff(run, store) {
  if (store.off) return;
  store.off = true;
  await store.server.stop();
  run.count('switchOff');
  run.note(`${store.label} is switched off`);
}

const retire = (run, store) => switchOffWhen(run, store, () => settled(run, `after ${store.label} left`));

function retireDrained(run, event) {
  const { id, order, waitsByCommand, lasts } = event;
  const first = instanceNamed(run, order[0]);
  const isDrained = async (instance) => (await instance.pool()).upstreams.some((one) => one.id === id && one.drainedBy);
  // A drain that only one instance knew of may have died with it.
  const drainedEverywhere = async () =>
    (await first.call('drain', { id })).shared && (await Promise.all(run.instances.map(isDrained))).every(Boolean);
  const isSafe = async () => {
    if (waitsByCommand) {
      run.count('drainWait');
      return waitFor(run, `drain ${id} --wait`, () => first.drainAndWait(id));
    }
    if (event.kind === 'drainByApi' && !(await waitFor(run, `the drain of ${id}`, drainedEverywhere))) return false;
    return settled(run, `after ${id} was drained`);
  };
  switchOffWhen(run, storeOf(run, id), isSafe, async () => {
    await sleep(lasts);
    await unlist(run, { ...event, by: 'reload' });
  });
}

async function asFault(run, act) {
  run.faultsBegun++;
  await act();
  run.faultsEnded++;
}

function downDuring(run, store, meanwhile) {
  return asFault(run, async () => {
    run.note(`${store.label} stops`);
    await store.server.stop();
    await meanwhile();
    await store.server.start();
    run.note(`${store.label} is back`);
  });
}

/** Strikes a store that is running, whether it is listed or is still being emptied. */
function strike(run, { choice }, act) {
  const store = chosen(
    run.stores.filter(({ off }) => !off),
    choice,
  );
  return store.inTurn(() => store.off || act(store));
}

/** Calls `destroy`, which must stop the store at once, at a moment when no acknowledged write is on that store alone. */
function whenSpare(run, store, destroy) {
  return store.inTurn(async () => {
    if (run.setup.quorums.writeQuorum === 1) await run.clients.holdWriters();
    const isSpare = await settled(run, `before ${store.label} loses its contents`, { allUp: true });
    const destroyed = isSpare && !store.off && destroy();
    run.clients.releaseWriters();
    await destroyed;
  });
}

function comeBackWith(run, { choice, lasts }, contentsOf) {
  const store = storeOf(run, chosen(Object.keys(run.members), choice));
  return whenSpare(run, store, () =>
    downDuring(run, store, async () => {
      const contents = contentsOf(store);
      store.server.restore(contents);
      run.note(`${store.label} is left with ${contents.size} objects`);
      await Promise.all([sleep(Math.max(lasts, CHECKS_MS)), seenDown(run, store)]);
    }),
  );
}

async function bounce(run, { instances, lasts }, signal) {
  const struck = instances.map((name) => instanceNamed(run, name));
  await Promise.all(struck.map((instance) => instance.stop(signal)));
  await sleep(lasts);
  await Promise.all(struck.map((instance) => instance.start()));
}

async function withoutRedis(run, { lasts }, leave, comeBack) {
  const [node] = run.redis.masters;
  run.redisIsAway = true;
  await leave(node);
  await sleep(lasts);
  await comeBack(node);
  run.redisIsAway = false;
  run.note('Redis is back');
}

const EVENTS = {
  async grow(run, event) {
    await addStore(run, event.id);
    await roll(run, event);
  },

  async shrink(run, event) {
    await unlist(run, event);
    retire(run, storeOf(run, event.id));
  },

  async reweight(run, event) {
    const member = run.members[event.id];
    member.weight = member.weight === event.weight ? 1 : event.weight;
    await roll(run, event);
  },

  async newAddress(run, event) {
    const old = storeOf(run, event.id);
    await addStore(run, event.id);
    await roll(run, event);
    retire(run, old);
  },

  async drainByConfig(run, event) {
    run.members[event.id].drain = true;
    await roll(run, event);
    retireDrained(run, event);
  },

  async drainByApi(run, event) {
    const { id, order } = event;
    await waitFor(run, `an instance to drain ${id}`, () => instanceNamed(run, order[0]).call('drain', { id }));
    retireDrained(run, event);
  },

  async leaveAndRejoin(run, event) {
    const member = run.members[event.id];
    await unlist(run, event);
    await sleep(event.lasts);
    run.members[event.id] = member;
    await roll(run, { ...event, by: 'reload' });
  },

  /** It dies as the first instance is told that it leaves. */
  async leaverDies(run, event) {
    const store = storeOf(run, event.id);
    await store.inTurn(() =>
      Promise.all([
        unlist(run, event),
        sleep(event.gap / 4).then(() => downDuring(run, store, () => sleep(event.lasts))),
      ]),
    );
    retire(run, store);
  },

  async giveUp(run, event) {
    const store = storeOf(run, event.id);
    await whenSpare(run, store, () => switchOff(run, store));
    if (!store.off) return;
    store.server.restore(new Map());
    await sleep(event.lasts);
    await unlist(run, event);
    if (!run.setup.rebalancer) return;
    const instance = instanceNamed(run, event.order[0]);
    // It need not be given up if the rebalancer can do without it.
    const isDone = async () => {
      if ((await instance.pool()).upstreams.some(({ id, drainedBy }) => id === event.id && !drainedBy)) return false;
      return (await instance.pending()) === 0 || instance.call('give-up', { id: event.id });
    };
    await waitFor(run, `${event.id} to be given up`, isDone);
  },

  down: (run, event) => strike(run, event, (store) => downDuring(run, store, () => sleep(event.lasts))),

  freeze: (run, event) =>
    strike(run, event, ({ server, label }) =>
      asFault(run, async () => {
        run.note(`${label} is frozen`);
        server.freeze();
        await sleep(event.lasts);
        server.thaw();
        run.note(`${label} is thawed`);
      }),
    ),

  backEmpty: (run, event) => comeBackWith(run, event, () => new Map()),

  async backFromSnapshot(run, event) {
    await run.clients.outdate();
    await comeBackWith(run, event, (store) => store.snapshot);
  },

  restart: (run, event) => bounce(run, event, 'SIGTERM'),
  kill: (run, event) => bounce(run, event, 'SIGKILL'),

  redisFreeze: (run, event) =>
    withoutRedis(
      run,
      event,
      (node) => node.signal('SIGSTOP'),
      (node) => node.signal('SIGCONT'),
    ),

  redisRestart: (run, event) =>
    withoutRedis(
      run,
      event,
      (node) => node.saveAndStop(),
      (node) => node.start(),
    ),
};

async function runLane(run, lane) {
  for (const event of lane) {
    await sleep(event.pause);
    run.count(event.kind);
    run.note([event.kind, event.id ?? event.instances?.join(' ')].join(' ').trim());
    await EVENTS[event.kind](run, event);
  }
}

/** Returns when every fault has healed, and every store that left is switched off. */
export async function runRound(run, lanes) {
  await Promise.all(lanes.map((lane) => runLane(run, lane)));
  await Promise.all(run.background.splice(0));
}
