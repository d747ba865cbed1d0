const MOST_EXAMPLES = 5;

export const CLAIMS = {
  integrity: 'No crossed or corrupt response',
  once: 'No non-idempotent request delivered twice',
  blame: 'No failure without a fault on its own upstream',
  retries: 'No failed request that could have been retried',
  hangs: 'No request left hanging',
  reloads: 'Good configs applied, broken ones refused',
  log: 'No internal error or lost worker in the log',
  baseline: 'Sockets, timers, in-flight counts and heap at baseline',
  coverage: 'Enough traffic, faults and reloads',
};

/** How often each claim was broken, with the first few cases. */
export class Checks {
  results = Object.fromEntries(Object.keys(CLAIMS).map((name) => [name, { count: 0, examples: [] }]));

  fail(name, example) {
    if (this.results[name].count++ < MOST_EXAMPLES) this.results[name].examples.push(example);
  }
}
