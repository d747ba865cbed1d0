import { setTimeout as sleep } from 'node:timers/promises';
import { killChild, nextMessage, startChild } from './children.js';

const COUNT = 6;
/** One that is in every pool, and one that comes and goes. */
const SECURE = [1, 3];
// An address of this run's own, and ports below those that the kernel hands out: nothing else takes the place of a
// killed upstream.
export const HOST = `127.${128 + (process.pid >> 16)}.${(process.pid >> 8) & 255}.${process.pid & 255}`;
const FIRST_PORT = 31_000;
const AIM_MS = 600;

/** The upstream processes, and the record of what was done to them. */
export class Upstreams {
  /** `{ kind, upstream, from, to, back }`. For a kill, `to` is when the process was known to be gone. */
  faults = [];
  members = Array.from({ length: COUNT }, (_, at) => ({
    id: `u${at}`,
    address: `${SECURE.includes(at) ? 'https' : 'http'}://${HOST}:${FIRST_PORT + at}`,
  }));
  #journal;
  #certificate;
  #onUnframed;
  #processes = new Map();
  #atFault = new Set();

  constructor(journal, certificate) {
    this.#certificate = certificate;
    this.#journal = journal;
  }

  async start() {
    await Promise.all(this.members.map((member) => this.#start(member)));
  }

  /** Kills one, and starts it again after `ms`. An aimed kill waits a little for a body that only its close would end. */
  async kill(random, ms, aimed) {
    const target = aimed ? await this.#aim() : undefined;
    const drawn = this.#draw(random);
    return this.#strike(target && !this.#atFault.has(target) ? target : drawn, async (member, child) => {
      const from = Date.now();
      await killChild(child);
      const to = Date.now();
      await sleep(ms);
      await this.#start(member);
      this.faults.push({ kind: 'kill', upstream: member.id, from, to, back: Date.now() });
    });
  }

  freeze(random, ms) {
    return this.#strike(this.#draw(random), async (member, child) => {
      const from = Date.now();
      child.kill('SIGSTOP');
      await sleep(ms);
      child.kill('SIGCONT');
      this.faults.push({ kind: 'freeze', upstream: member.id, from, to: Date.now(), back: Date.now() });
    });
  }

  #aim() {
    return new Promise((resolve) => {
      this.#onUnframed = resolve;
      setTimeout(resolve, AIM_MS);
    });
  }

  /** The first is spared, so that a healthy upstream exists for the whole life of every request. */
  #draw(random) {
    return random.pick(this.members.slice(1).filter((other) => !this.#atFault.has(other)));
  }

  async #strike(member, fault) {
    this.#atFault.add(member);
    await fault(member, this.#processes.get(member));
    this.#atFault.delete(member);
  }

  async #start(member) {
    const { cert, key } = this.#certificate;
    const child = startChild('upstream-process.js', [member.id, member.address, this.#journal, cert, key]);
    this.#processes.set(member, child);
    await nextMessage(child);
    child.on('message', () => this.#onUnframed?.(member));
  }
}
