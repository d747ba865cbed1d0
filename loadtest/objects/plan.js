// What a seed sets up, and what is to happen to it.
import { randomFrom } from '../random.js';

const QUORUMS = [
  { count: 1, writeQuorum: 1, readQuorum: 1 },
  { count: 1, writeQuorum: 1, readQuorum: 1 },
  { count: 2, writeQuorum: 1, readQuorum: 1 },
  { count: 2, writeQuorum: 2, readQuorum: 1 },
  { count: 2, writeQuorum: 1, readQuorum: 2 },
  { count: 3, writeQuorum: 2, readQuorum: 1 },
  { count: 3, writeQuorum: 2, readQuorum: 2 },
  { count: 3, writeQuorum: 2, readQuorum: 2 },
  { count: 3, writeQuorum: 3, readQuorum: 1 },
];
const KEEPING = ['grow', 'grow', 'reweight', 'newAddress', 'newAddress'];
const LEAVING = ['shrink', 'shrink', 'drainByConfig', 'drainByApi', 'leaverDies', 'leaveAndRejoin'];

/** Rounds run one after another, and a round's lanes side by side. */
export function planOf(seed) {
  const random = randomFrom(`objects:${seed}`);
  const setup = setupOf(random);
  // With one copy of each object, no store's contents may be destroyed.
  const loss = setup.quorums.count > 1 ? random.pick(['none', 'backEmpty', 'backEmpty', 'giveUp']) : 'none';
  const storm = [
    memberLane(random, setup, loss === 'giveUp'),
    storeLane(random),
    random.oneIn(3) ? storeLane(random) : [],
    loss === 'backEmpty' ? [{ ...storeFault(random, 'backEmpty'), pause: random.pick([0, 0, 1500]) }] : [],
    instanceLane(random, setup),
    redisLane(random, setup),
  ];
  if (setup.quorums.count === 1 || !random.oneIn(3)) return { setup, rounds: [storm] };
  // Only the other homes can tell that an object in a snapshot was deleted, so they have no faults meanwhile.
  const rollBack = [[storeFault(random, 'backFromSnapshot')], random.oneIn(3) ? instanceLane(random, setup) : []];
  return { setup, rounds: random.oneIn(2) ? [rollBack, storm] : [storm, rollBack] };
}

function setupOf(random) {
  const quorums = random.pick(QUORUMS);
  const stores = random.pick(['nginx', 'versioned']);
  const state = random.pick(['file', 'redis', 'redis']);
  const instances = state === 'file' ? 1 : random.pick([1, 2, 2, 3, 3]);
  return {
    stores,
    quorums,
    // It is `replicas` that names the version field.
    replicas: quorums.count > 1 || stores === 'versioned' || random.oneIn(3),
    ids: Array.from({ length: quorums.count + random.between(1, 2) }, (_, at) => `s${at + 1}`),
    state,
    instances: ['A', 'B', 'C'].slice(0, instances),
    workers: instances < 3 && random.oneIn(5) ? 2 : 1,
    key: random.oneIn(4) ? 'path' : 'normalPath',
    handoff: random.pick([undefined, '1s', '1h']),
    rate: random.pick(['400kB/s', '100MB/s']),
    preconditions: random.oneIn(2),
  };
}

function shuffled(random, items) {
  const left = [...items];
  return items.map(() => left.splice(random.below(left.length), 1)[0]);
}

/** Never leaves fewer stores than there are copies. */
function memberLane(random, { ids, quorums, instances }, givesUp) {
  const listed = [...ids];
  let made = ids.length;
  return Array.from({ length: random.between(2, 3) }, (_, at) => {
    const drawn = random.pick(listed.length > quorums.count ? [...KEEPING, ...LEAVING] : KEEPING);
    const kind = givesUp && at === 0 ? 'giveUp' : drawn;
    const id = kind === 'grow' ? `s${++made}` : random.pick(listed);
    if (kind === 'grow') listed.push(id);
    else if (!KEEPING.includes(kind) && kind !== 'leaveAndRejoin') listed.splice(listed.indexOf(id), 1);
    return {
      kind,
      id,
      pause: random.between(100, 900),
      lasts: random.between(200, 1200),
      weight: random.between(2, 4),
      waitsByCommand: random.oneIn(2),
      order: shuffled(random, instances),
      gap: random.pick([0, 200, 600]),
      by: random.oneIn(5) ? random.pick(['SIGTERM', 'SIGKILL']) : 'reload',
    };
  });
}

/** The briefest pass between two health checks, and the longest outlast the proxy's time-outs. */
function storeFault(random, kind) {
  const lasts = random.pick(kind === 'freeze' ? [300, 1200, 2600] : [50, 500, 1000, 1500]);
  return { kind, choice: random.below(60), pause: random.between(200, 1200), lasts };
}

function storeLane(random) {
  return Array.from({ length: random.between(1, 2) }, () =>
    storeFault(random, random.pick(['down', 'down', 'freeze'])),
  );
}

function instanceLane(random, { instances }) {
  return Array.from({ length: random.pick([0, 1, 1, 1, 2]) }, () => ({
    kind: random.pick(['restart', 'kill', 'kill']),
    instances: random.oneIn(4) ? instances : [random.pick(instances)],
    pause: random.between(400, 1800),
    lasts: random.between(0, 500),
  }));
}

function redisLane(random, { state }) {
  if (state !== 'redis' || random.oneIn(2)) return [];
  const kind = random.pick(['redisFreeze', 'redisRestart']);
  return [{ kind, pause: random.between(300, 2500), lasts: random.pick([200, 700, 1500]) }];
}
