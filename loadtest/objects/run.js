import { startRedis } from '../seeds/redis.js';
import { now, timeOf } from '../seeds/system.js';
import { takeCensus } from './census.js';
import { Clients } from './clients.js';
import { setupFor } from './config.js';
import { addStore, runRound } from './events.js';
import { Instance } from './instance.js';
import { judge } from './judge.js';
import { planOf } from './plan.js';
import { settled } from './waits.js';

/** Runs and judges one seed. What happened goes into `record`, also if the run cannot finish. */
export async function runSeed({ seed, dist, folder }, record) {
  const plan = planOf(seed);
  const setup = setupFor(dist, folder, plan.setup);
  const history = { began: -timeOf(0), writes: [], reads: [], unsettled: [] };
  Object.assign(record, { setup, history, timeline: [], events: {} });
  const run = {
    seed,
    dist,
    folder,
    setup,
    history,
    /** Every store that was ever started. */
    stores: [],
    /** What is to be listed, by id. */
    members: {},
    /** Requests may fail in the phase `faults` alone. */
    phase: 'load',
    background: [],
    /** Counts of the stores' faults. */
    faultsBegun: 0,
    faultsEnded: 0,
    redisIsAway: false,
    note: (text) => record.timeline.push({ at: now(), text }),
    lastEventAt: () => record.timeline.at(-1).at,
    count: (kind) => (record.events[kind] = (record.events[kind] ?? 0) + 1),
  };
  run.instances = setup.instances.map((name) => new Instance(name, run));
  run.clients = new Clients(run);

  if (setup.state === 'redis') run.redis = await startRedis('single', folder);
  for (const id of setup.ids) await addStore(run, id);
  for (const instance of run.instances) await instance.prepare();
  await Promise.all(run.instances.map((instance) => instance.start()));
  if (!(await settled(run, 'at the start', { allUp: true }))) return judge(history);
  await run.clients.load();

  run.phase = 'faults';
  run.clients.flow();
  for (const [at, lanes] of plan.rounds.entries()) {
    if (at > 0) await settled(run, 'between rounds', { allUp: true });
    for (const store of run.stores) store.snapshot ??= store.server.contents();
    await runRound(run, lanes);
  }
  // Readers and writers stay for the recovery, which is when stale copies show.
  await settled(run, 'after the faults', { allUp: true });
  await run.clients.stop();
  run.note('the clients have stopped');

  if (await settled(run, 'at the end', { allUp: true })) {
    run.note('nothing is pending');
    history.census = await takeCensus(run);
    run.phase = 'tour';
    await run.clients.tour();
    run.phase = 'last';
    await run.clients.rewriteBusy();
  } else {
    await run.clients.tour();
  }
  return judge(history);
}
