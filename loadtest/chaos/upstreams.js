import { setTimeout as sleep } from 'node:timers/promises';
import { killChild, nextMessage, startChild } from './children.js';

const COUNT = 6;
// An address of this run's own, and ports below those that the kernel hands out: nothing else takes the place of a
// killed upstream.
const HOST = `127.${128 + (process.pid >> 16)}.${(process.pid >> 8) & 255}.${process.pid & 255}`;
const FIRST_PORT = 31_000;

/** The upstream processes, and the record of what was done to them. */
export class Upstreams {
  /** `{ kind, upstream, from, to }`. For a kill, `to` is when the process was known to be gone. */
  faults = [];
  members = Array.from({ length: COUNT }, (_, at) => ({ id: `u${at}`, address: `${HOST}:${FIRST_PORT + at}` }));
  #journal;
  #processes = new Map();
  #atFault = new Set();

  constructor(journal) {
    this.#journal = journal;
  }

  async start() {
    await Promise.all(this.members.map((member) => this.#start(member)));
  }

  /** Kills one, and starts it again after `ms`. */
  kill(random, ms) {
    return this.#strike(random, async (member, child) => {
      const from = Date.now();
      await killChild(child);
      this.faults.push({ kind: 'kill', upstream: member.id, from, to: Date.now() });
      await sleep(ms);
      await this.#start(member);
    });
  }

  freeze(random, ms) {
    return this.#strike(random, async (member, child) => {
      const from = Date.now();
      child.kill('SIGSTOP');
      await sleep(ms);
      child.kill('SIGCONT');
      this.faults.push({ kind: 'freeze', upstream: member.id, from, to: Date.now() });
    });
  }

  /** The first is spared, so that a healthy upstream exists for the whole life of every request. */
  async #strike(random, fault) {
    const member = random.pick(this.members.slice(1).filter((other) => !this.#atFault.has(other)));
    this.#atFault.add(member);
    await fault(member, this.#processes.get(member));
    this.#atFault.delete(member);
  }

  async #start(member) {
    const child = startChild('upstream-process.js', [member.id, ...member.address.split(':'), this.#journal]);
    this.#processes.set(member, child);
    await nextMessage(child);
  }
}
