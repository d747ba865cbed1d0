const MOST_EXAMPLES = 5;

export const CLAIMS = {
  integrity: 'No crossed or corrupt response',
  once: 'No non-idempotent request delivered twice',
  blame: 'No failure without a fault on its own upstream',
  retries: 'No failed request that could have been retried',
  hangs: 'No request left hanging',
  reloads: 'Good configs applied, broken ones refused',
  certificates: 'TLS clients get a certificate in force that they can use',
  resumption: 'TLS sessions resume across workers, reloads and renewals',
  handshakes: 'Broken handshakes closed and counted',
  shortages: 'Every shortage counted and logged',
  innocence: 'No upstream blamed for a shortage',
  unaided: 'A config written during a shortage comes into force unaided',
  log: 'No internal error or lost worker in the log',
  baseline: 'Sockets, timers, in-flight counts and heap at baseline',
  coverage: 'Enough traffic, TLS, faults, spells and reloads',
};

/** How often each claim was broken, with the first few cases. */
export class Checks {
  results = Object.fromEntries(Object.keys(CLAIMS).map((name) => [name, { count: 0, examples: [] }]));

  fail(name, example) {
    if (this.results[name].count++ < MOST_EXAMPLES) this.results[name].examples.push(example);
  }
}
