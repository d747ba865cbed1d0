// Which stores a client's write is sent to.
import type { Refusal, WriteRequest } from '../../routing/keeper.js';
import type { Site } from '../../stores/survey.js';
import type { Chart } from './chart.js';
import { sitesFor } from './entries.js';
import type { Entry } from './records.js';

const MOST_FLIGHTS = 32;

export const BUSY: Refusal = { status: 503, message: 'another write to this object is still under way' };

export interface Recipients {
  readonly sent: Site[];
  /** The stores where an earlier request may land after this one, and whether that would undo an acknowledged write. */
  readonly shaky: Map<string, boolean>;
}

export function recipientsOf(chart: Chart, entry: Entry, ticket: string, request: WriteRequest): Recipients | Refusal {
  const others = entry.flights?.filter(({ token }) => token !== ticket) ?? [];
  const marks = Object.entries(entry.shaky ?? {}).map(([store, { old }]) => ({ stores: [store], old }));
  const shaky = new Map<string, boolean>();
  for (const { stores, old } of [...others, ...marks])
    for (const store of stores) shaky.set(store, old === true || shaky.get(store) === true);

  const sites = sitesFor(chart, entry, request.removes, request.target);
  const up = sites.filter(({ home, down }) => !down && (home || request.removes));
  // A store that hangs is not sent one write after another.
  const free = up.filter(({ client }) => others.filter(({ stores }) => stores.includes(client.name)).length < 2);
  const sent = shortfall(chart, free) ? up : free;
  const safe = sent.some(({ home, client }) => home && !shaky.get(client.name));
  return shortfall(chart, sent) ?? (safe && others.length < MOST_FLIGHTS ? { sent, shaky } : BUSY);
}

export function shortfall({ config }: Chart, sites: readonly Site[]): Refusal | undefined {
  const [homes, quorum] = [sites.filter(({ home }) => home).length, config.replicas?.writeQuorum ?? 1];
  if (homes >= quorum) return undefined;
  return { status: 503, message: `${homes} of the object's homes can take the write, and the quorum is ${quorum}` };
}
