import { setTimeout as sleep } from 'node:timers/promises';
import { startRedis } from '../seeds/redis.js';
import { now, stopPrograms } from '../seeds/system.js';
import { Clients } from './clients.js';
import { addServer, runLane } from './events.js';
import { Instance } from './instance.js';
import { emptyHistory } from './judge/history.js';
import { judge } from './judge/judge.js';
import { writtenBackBy } from './judge/redis.js';
import { marksOf } from './marks.js';
import { INSTANCES, planOf } from './plan.js';

const FIRST_SESSIONS = 72;
const CALM_MS = 1000;
/** Nearly the time-out that the instances have for Redis and for a health check. */
const PAUSE_MS = 800;

/** Runs and judges one seed. What happened goes into `record`, also if the run cannot finish. */
export async function runSeed({ seed, dist, folder }, record) {
  const { setup, lanes } = planOf(seed);
  const history = emptyHistory(setup.pools);
  Object.assign(record, { setup, history, timeline: [], events: {} });
  const run = {
    seed,
    dist,
    folder,
    setup,
    history,
    servers: new Map(),
    /** The ids that are to be listed, with their ports. */
    members: {},
    requests: new Map(),
    note: (text) => record.timeline.push({ at: now(), text }),
    count: (kind) => (record.events[kind] = (record.events[kind] ?? 0) + 1),
  };
  run.instances = INSTANCES.map((name) => new Instance(name, run));
  run.clients = new Clients(run);

  run.redis = await startRedis(setup.redis, folder);
  for (const id of setup.servers) await addServer(run, id);
  for (const instance of run.instances) await instance.prepare(run.members);
  await Promise.all(run.instances.map((instance) => instance.start()));
  const watch = watchForPauses(run);
  await run.clients.arrive(FIRST_SESSIONS);
  await run.clients.tour();

  void run.clients.flow();
  await Promise.all(lanes.map((lane) => runLane(run, lane)));
  await sleep(CALM_MS);
  await run.clients.stop();
  // Clients rest meanwhile, so that what is written back is not their doing.
  await sleep(Math.max(0, ...history.faults.map(({ to }) => writtenBackBy(history, to) - now())));
  run.calm = true;
  history.calm = now();
  run.note('every client visits every instance');
  await run.clients.arrive(FIRST_SESSIONS / 6);
  await run.clients.tour({ last: true });

  clearInterval(watch);
  await Promise.all(run.instances.map((instance) => instance.stop('SIGTERM')));
  await stopPrograms();
  history.marks = history.lives.flatMap((life) => marksOf(life, folder));
  history.faults.sort((a, b) => a.from - b.from);
  return judge(history);
}

/** A machine that leaves this process waiting does the same to Redis, which the instances cannot tell from a freeze. */
function watchForPauses({ history, note, count }) {
  let last = now();
  return setInterval(() => {
    if (now() - last > PAUSE_MS) {
      history.faults.push({ kind: 'pause', from: last, to: now(), away: true, refusedWrites: true });
      count('machine paused');
      note(`the machine paused for ${now() - last} ms`);
    }
    last = now();
  }, 100);
}
