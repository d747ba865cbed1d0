import { during } from './history.js';
import { portsOf } from './holders.js';

/** A vote outlasts its instance by 5 s, and checks take a while on both sides of that. */
const VOTE_MS = 7000;

/** Whether an instance marked an upstream down although nothing was wrong where it sought it. */
export function isGroundless(history, mark) {
  const span = { life: mark.life, start: mark.from - VOTE_MS, end: mark.from };
  const struck = ({ id, port, kind, from, to }) => {
    if (id !== mark.id || kind === 'slow' || !during(span, from, to)) return false;
    // The instance must have had that address while it was at fault.
    const overlap = { life: mark.life, start: Math.max(from, span.start), end: span.end };
    return portsOf(history, id, overlap).includes(port);
  };
  const paused = ({ kind, from, to }) => kind === 'pause' && during(span, from, to);
  return !history.outages.some(struck) && !history.faults.some(paused);
}
