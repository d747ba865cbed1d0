// What can be done without the ledger.
import { isMiss, type Sighting } from '../../stores/survey.js';
import type { Same, Verdict } from '../../stores/verdict.js';
import type { Chart } from './chart.js';

const AWAY = 'the state is away';

/**
 * The last acknowledged write is on `writeQuorum` homes, so any group of homes that is larger than the rest has it. If
 * such a group agrees, it is right. Stores that were `owed` something when the state went are left out where they can be.
 */
export async function agreedVerdict(
  chart: Chart,
  target: string,
  sightings: readonly Sighting[],
  owed: readonly string[],
  same: Same,
): Promise<Verdict> {
  const answered = sightings.filter(({ silence }) => !silence);
  const clear = answered.filter(({ client, standing }) => !owed.includes(client.name) && standing === 'sound');
  const quorum = chart.config.replicas?.writeQuorum ?? 1;
  const byLayout = chart.homesByLayout(target);
  const enough = (group: readonly Sighting[], homes: readonly string[]): boolean =>
    group.filter(({ client }) => homes.includes(client.name)).length > Math.max(0, homes.length - quorum);
  const heard = !chart.moving && enough(clear, byLayout[0]) ? clear : answered;
  const hits = heard.filter(({ copy }) => copy);
  const unsure: Verdict = { kind: 'unsure', why: `${AWAY}, and too few stores agree` };

  if (chart.moving ? heard.length < sightings.length : !enough(heard, byLayout[0])) return unsure;
  if (hits.length === 0)
    return heard.length === sightings.length || chart.missesSuffice(target, heard) ? { kind: 'absent' } : unsure;
  // While objects move, some layout's homes must all have it. A copy that has missed its delete looks just the same.
  const whole = (homes: readonly string[]): boolean =>
    homes.length > 0 && !heard.some((one) => isMiss(one) && homes.includes(one.client.name));
  if (!byLayout.some(whole)) return unsure;
  if (heard.some(isMiss) && hits.some(({ client }) => owed.includes(client.name))) return unsure;
  for (const other of hits.slice(1)) if (!(await same(hits[0], other))) return unsure;
  return { kind: 'object', current: hits };
}
