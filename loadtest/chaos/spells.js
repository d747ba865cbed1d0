import { setTimeout as sleep } from 'node:timers/promises';
import { Crowd } from './clients/crowd.js';
import { lowerLimits, starvingLimit } from './descriptors.js';

/** The proxy looks at its limit four times a second. */
const NOTICE_MS = 500;
const CROWDED_LIMIT = 160;
/** For the crowd to be refused, and for the proxy to try the new config. */
const LONGEST_WAIT_MS = 20_000;

/** Whether a spell overlapped this time, or had only just ended. */
export function inSpell(spells, { began, ended }) {
  return spells.some(({ from, to }) => from <= ended && began <= to + NOTICE_MS);
}

/** Spells without descriptors, and the record of them. */
export class Spells {
  /** `{ kind, from, to, counted, crowdRefused, putOff, charged }` */
  past = [];
  #proxy;
  #link;
  #workers;

  constructor(proxy, link, workers) {
    this.#proxy = proxy;
    this.#link = link;
    this.#workers = workers;
    this.kinds = ['starved', 'crowd', ...(workers > 1 ? ['starved worker', 'starved primary'] : [])];
  }

  get counts() {
    const { past } = this;
    return {
      kinds: Object.fromEntries(this.kinds.map((kind) => [kind, past.filter((spell) => spell.kind === kind).length])),
      crowdRefused: past.reduce((sum, { crowdRefused }) => sum + crowdRefused, 0),
      putOff: past.filter(({ putOff }) => putOff).length,
    };
  }

  /** Each kind has its turn. A config is written during the spell, and nobody tells the proxy. */
  async cast(random, reloader) {
    const kind = this.kinds[this.past.length % this.kinds.length];
    const before = await this.#proxy.status();
    const [primary, ...workers] = before.pids;
    const some = { 'starved primary': () => [primary], 'starved worker': () => [random.pick(workers)] };
    const from = Date.now();
    const limitOf = kind === 'crowd' ? () => CROWDED_LIMIT : starvingLimit;
    const restore = await lowerLimits(some[kind]?.() ?? before.pids, limitOf);
    // A crowd that came before the proxy knew its limit would only be starvation again.
    if (kind === 'crowd') await sleep(NOTICE_MS);
    const crowd = kind === 'crowd' ? new Crowd(this.#link, 2 * CROWDED_LIMIT * this.#workers) : undefined;
    await Promise.race([crowd?.full, sleep(LONGEST_WAIT_MS, undefined, { ref: false })]);

    const expectInForce = reloader.write(random);
    const tried = ({ reloads }) => reloads.success + reloads.failure > before.reloads.success + before.reloads.failure;
    await Promise.all([sleep(random.between(1000, 1400)), this.#proxy.until(tried, LONGEST_WAIT_MS)]);
    crowd?.leave();
    await restore();
    const to = Date.now();

    await Promise.all([expectInForce(`a spell (${kind})`), sleep(NOTICE_MS)]);
    const after = await this.#proxy.status();
    this.past.push({
      kind,
      from,
      to,
      counted: after.shortages - before.shortages,
      crowdRefused: crowd?.refused ?? 0,
      putOff: after.reloads.failure > before.reloads.failure,
      charged: after.charged,
    });
  }
}
