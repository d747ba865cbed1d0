// What an operator waits for, by the admin API alone.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../seeds/system.js';

const POLL_MS = 200;

/** A wait that ran out: a finding, after which the run goes on without the step that needed it. */
async function orNote(run, wait) {
  try {
    await wait;
    return true;
  } catch (error) {
    const of = async (one) => `${one.name} ${JSON.stringify(await one.pool().then((pool) => pool.rebalancer, String))}`;
    const text = `${error.message}; ${(await Promise.all(run.instances.map(of))).join('; ')}`;
    run.history.unsettled.push(text);
    run.note(error.message);
    return false;
  }
}

/** Waits for `test` to give something truthy. After one wait has run out, no other is begun. */
export async function waitFor(run, what, test) {
  return run.history.unsettled.length === 0 && orNote(run, until(what, test, POLL_MS, run.lastEventAt));
}

/** Throws what keeps this instance from being settled. */
async function checkSettled({ members }, instance, allUp) {
  const { upstreams } = await instance.pool();
  const lack = (text) => new Error(`${instance.name} ${text}`);
  for (const [id, { port, weight, drain }] of Object.entries(members)) {
    const found = upstreams.find((one) => one.id === id);
    if (!found?.address.endsWith(`:${port}`) || found.weight !== weight || (drain && !found.drainedBy))
      throw lack(`has not taken the change to ${id}`);
    if (allUp && !found.drainedBy && found.state !== 'up') throw lack(`has ${id} as ${found.state}`);
  }
  const extra = upstreams.find(({ id, drainedBy }) => !members[id] && !drainedBy);
  if (extra) throw lack(`still lists ${extra.id}`);
  const pending = await instance.pending();
  if (pending > 0) throw lack(`has ${pending} pending`);
}

/**
 * Waits until every instance has the members in force and nothing pending, and says whether that came about.
 * With `allUp`, no store has a fault either, and it holds twice in a row, so that every instance has heard the last news.
 */
export function settled(run, why, { allUp = false } = {}) {
  const check = () => Promise.all(run.instances.map((instance) => checkSettled(run, instance, allUp)));
  return waitFor(run, `nothing to be pending ${why}`, async () => {
    const { faultsBegun, faultsEnded } = run;
    await check();
    if (!allUp) return true;
    await sleep(POLL_MS);
    await check();
    return faultsBegun === faultsEnded && run.faultsBegun === faultsBegun;
  });
}

/** Waits until every instance that lists the store has it down, at a time when the state can take that in. */
export function seenDown(run, { id, port }) {
  const knows = async (instance) =>
    (await instance.pool()).upstreams.every(({ address, state }) => !address.endsWith(`:${port}`) || state !== 'up');
  return waitFor(run, `${id} to be seen down`, async () => {
    if (run.redisIsAway || !(await Promise.all(run.instances.map(knows))).every(Boolean)) return false;
    await sleep(POLL_MS);
    return !run.redisIsAway;
  });
}
