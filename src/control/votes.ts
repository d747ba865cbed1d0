import type { Report } from '../state/state.js';

export interface Poll {
  up: number;
  down: number;
}

/** The instances' verdicts on each upstream of a pool, by id. */
export function countVotes(pool: string, reports: Iterable<Report>): Map<string, Poll> {
  const polls = new Map<string, Poll>();
  for (const report of reports) {
    const votes = report.votes.find((one) => one.pool === pool);
    for (const verdict of ['up', 'down'] as const) {
      for (const id of new Set(votes?.[verdict])) {
        const poll = polls.get(id) ?? { up: 0, down: 0 };
        poll[verdict]++;
        polls.set(id, poll);
      }
    }
  }
  return polls;
}
