// How the outcome of an attempt gets from a request to the control plane, which alone judges the upstream by it.
import { placeOf } from '../net/contact.js';
import type { Outcome } from '../telemetry/counters.js';
import type { Upstream } from './upstream.js';
import type { PoolView } from './view.js';

export interface Circumstances {
  /** Whether a connection was open. If so, it may be the request that is at fault. */
  readonly connected: boolean;
  readonly cause: string;
  /** Whether the upstream was asked as a previous owner. */
  readonly asPrevious: boolean;
}

export interface FailedAttempt extends Circumstances {
  readonly outcome: Exclude<Outcome, 'answered' | 'shortage'>;
  /** Where the upstream was. It may have moved since. */
  readonly place: string;
}

export type Reporter = (upstream: Upstream, outcome: Outcome, circumstances?: Circumstances) => void;

function isListed(view: PoolView | undefined, id: string): boolean {
  const member = view?.members.find((one) => one.id === id);
  return (member !== undefined && !member.departed) || view?.guests.some((one) => one.id === id) === true;
}

/** Every outcome is counted, and a failure is told at once too. The result holds no snapshot, so a request may keep it. */
export function reporter(
  tell: (id: string, attempt: FailedAttempt) => void,
  view: () => PoolView | undefined,
): Reporter {
  return (upstream, outcome, circumstances) => {
    upstream.counters.outcomes[outcome]++;
    if (outcome === 'answered' || outcome === 'shortage' || circumstances === undefined) return;
    const { id, address } = upstream;
    if (outcome === 'refused') upstream.refusals++;
    // The control plane is sure to write it off, but requests would go on until its view arrives.
    if (outcome === 'refused' && !isListed(view(), id)) upstream.gone = true;
    tell(id, { ...circumstances, outcome, place: placeOf(address) });
  };
}
