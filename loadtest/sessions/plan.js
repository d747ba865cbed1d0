// What a seed decides: the set-up, and lanes of events that run side by side.
import { randomFrom } from '../random.js';

export const INSTANCES = ['A', 'B', 'C'];
/** No event touches it, so a new session always has somewhere to go. */
export const ANCHOR = 's1.test';

const FIRST_SERVERS = 4;
/** A lane takes no further event once it has planned this much. */
const LANE_MS = 9000;
/** Redis is left alone early enough for a run to see what is written back. */
const REDIS_LANE_MS = 5500;
const START_MS = 1000;
/** Longer than any wait that the proxy bounds. */
const LONG_MS = 6500;

const EVERY_REDIS = ['full', 'readOnly', 'evicting', 'oldSnapshot', 'frozen', 'flushed', 'restartedEmpty'];
const OWN_FAULT = { sentinel: 'failedOver', cluster: 'nodeLost' };

export function planOf(seed) {
  const random = randomFrom(`${seed}:plan`);
  const redis = random.pick(['single', 'single', 'sentinel', 'cluster']);
  const [discovered, listed] = shuffled(random, ['cookie', 'issued', 'header']);
  const either = random.oneIn(2);
  const pool = (name) => ({
    pinned: name !== 'cookie',
    discovered: name === discovered || (name !== listed && either),
  });
  const setup = {
    redis,
    workers: random.oneIn(10) ? 2 : 1,
    /** Whether a server takes up a session id that it does not know, as PHP does, or issues another. */
    adopts: random.oneIn(2),
    pools: { cookie: pool('cookie'), issued: pool('issued'), header: pool('header') },
    servers: Array.from({ length: FIRST_SERVERS }, (_, at) => serverId(at + 1)),
  };
  const members = memberLane(random, setup.servers);
  const faults = [serverLane(random, setup.servers, members), instanceLane(random), redisLane(random, redis)];
  return { setup, lanes: [members, drainLane(random, setup.servers[1]), ...faults] };
}

const serverId = (number) => `s${number}.test`;

function shuffled(random, items) {
  const left = [...items];
  return items.map(() => left.splice(random.below(left.length), 1)[0]);
}

/** `draw(at)` gives an event with its `pause` before it and about how long it `lasts`. */
function lane(length, draw) {
  const events = [];
  for (let at = 0; at < length; ) {
    const event = draw(at, events);
    events.push({ ...event, at: at + event.pause });
    at += event.pause + event.lasts;
  }
  return events;
}

function memberLane(random, first) {
  // The second server is kept for the other lanes.
  const free = first.slice(2);
  const drained = new Set();
  let count = first.length;
  const take = (id) => free.splice(free.indexOf(id), 1)[0];
  return lane(LANE_MS - 1500, (at) => {
    const pause = random.between(100, 500);
    const [order, gap, byRestart] = [shuffled(random, INSTANCES), random.between(400, 1200), random.oneIn(10)];
    const roll = { pause, order, gap, byRestart, lasts: 2 * gap + (byRestart ? 3 * START_MS : 1200) };
    const kinds = ['scaleUp', 'scaleUp', 'scaleDown', 'scaleDown', 'drain', 'newAddress', 'newAddress'];
    const kind = free.length === 0 || (at === 0 && random.oneIn(2)) ? 'scaleUp' : random.pick(kinds);
    if (kind === 'scaleUp') {
      const id = serverId(++count);
      free.push(id);
      // The one instance that has the newcomer may go away, or stay the only one for long.
      const alone = random.oneIn(5) ? LONG_MS : random.between(0, 800);
      return { kind, id, ...roll, alone, killsFirst: random.oneIn(4), lasts: roll.lasts + alone };
    }
    const id = kind === 'scaleDown' ? (free.find((one) => drained.has(one)) ?? random.pick(free)) : random.pick(free);
    if (kind === 'scaleDown') return { kind, id: take(id), ...roll, stops: random.oneIn(3) };
    if (kind === 'newAddress') return { kind, id, ...roll, oldStopsEarly: random.oneIn(2) };
    return { kind: drained.delete(id) ? 'undrain' : drained.add(id) && 'drain', id, pause, via: order[0], lasts: 1000 };
  });
}

/** A drain that lasts through whatever else happens. */
function drainLane(random, id) {
  if (random.oneIn(2)) return [];
  const event = (kind, pause) => ({ kind, id, pause, via: random.pick(INSTANCES), lasts: 1000 });
  const drain = event('drain', random.between(300, 3000));
  return random.oneIn(4) ? [drain, event('undrain', random.between(1000, 4000))] : [drain];
}

function serverLane(random, first, members) {
  const changed = new Set(members.filter(({ kind }) => ['scaleDown', 'newAddress'].includes(kind)).map(({ id }) => id));
  return lane(LANE_MS, (at, before) => {
    const joined = members.filter((event) => event.kind === 'scaleUp' && event.at < at).map(({ id }) => id);
    const id = random.pick([...first, ...joined].filter((one) => one !== ANCHOR && !changed.has(one)));
    // Without a death, a run might see no move.
    const due = before.length === 1 && before[0].kind !== 'death';
    const kind = due ? 'death' : random.pick(['death', 'death', 'stall', 'stall', 'freeze']);
    const lasts = kind === 'freeze' ? random.pick([700, 4200]) : random.between(kind === 'stall' ? 1300 : 600, 2200);
    return { kind, id, pause: random.between(500, 2000), lasts };
  });
}

function instanceLane(random) {
  return lane(LANE_MS - 4500, () => {
    const kind = random.pick(['restart', 'restart', 'restart', 'kill', 'kill', 'kill', 'restartAll']);
    const instances = kind === 'restartAll' ? INSTANCES : [random.pick(INSTANCES)];
    const down = random.between(0, 1000);
    return { kind, instances, down, pause: random.between(1000, 6500), lasts: down + START_MS * instances.length };
  });
}

function redisLane(random, redis) {
  // Some runs show what holds with no fault of Redis to excuse anything.
  if (random.oneIn(10)) return [];
  return lane(REDIS_LANE_MS, (_, before) => {
    const own = OWN_FAULT[redis];
    const fault = own && !before.some((one) => one.fault === own) && random.oneIn(2) ? own : random.pick(EVERY_REDIS);
    const event = { kind: 'redis', fault, pause: random.between(1000, 3500), choice: random.below(6) };
    if (fault === 'flushed') return { ...event, lasts: 0 };
    if (fault === 'oldSnapshot') return { ...event, pause: event.pause + 3000, lasts: 200 };
    if (['evicting', 'restartedEmpty', 'failedOver'].includes(fault))
      return { ...event, lasts: random.between(300, 1500) };
    return { ...event, lasts: before.length === 0 && random.oneIn(5) ? LONG_MS : random.between(1500, 3500) };
  });
}
