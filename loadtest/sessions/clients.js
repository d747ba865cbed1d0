import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { randomFrom } from '../random.js';
import { send } from '../seeds/http.js';
import { now } from '../seeds/system.js';

const TICK_MS = 50;
const PER_TICK = 4;
const MOST_ACTIVE = 90;
const AT_ONCE = 6;

/** The name that Redis knows a key by. */
const digestOf = (key) => createHash('sha256').update(key).digest().subarray(0, 16).toString('base64url');

/**
 * Clients, each with one session and at most one request open. Most go first to the instances that they have not met, so
 * that few requests have an excuse when Redis fails. One in five keeps to one instance for a while, so that others must
 * then get its pin from Redis.
 */
export class Clients {
  #run;
  #random;
  #active = [];
  #open = new Set();
  #flowing = false;

  constructor(run) {
    this.#run = run;
    this.#random = randomFrom(`${run.seed}:clients`);
  }

  /** Keeps requests flowing until `stop`. */
  async flow() {
    for (this.#flowing = true; this.#flowing; await sleep(TICK_MS)) {
      for (let count = 0; count < PER_TICK; count++) {
        const idle = this.#active.filter(({ busy }) => !busy);
        const client = idle.length === 0 || this.#random.oneIn(20) ? this.#create() : this.#random.pick(idle);
        const visit = this.#visit(client).finally(() => this.#open.delete(visit));
        this.#open.add(visit);
      }
    }
  }

  async stop() {
    this.#flowing = false;
    await Promise.all(this.#open);
  }

  /** Begins `count` sessions, through `instance` if one is given. */
  async arrive(count, instance) {
    await this.#inBatches(Array.from({ length: count }), () => this.#visit(this.#create(), instance));
  }

  /** Sends each client, or each that roams, through every instance. */
  async tour({ last = false } = {}) {
    await this.#inBatches(
      this.#active.filter(({ homeUntil }) => last || homeUntil < now()),
      async (client) => {
        const strangersFirst = this.#run.instances.toSorted((a, b) => client.met.has(a.life) - client.met.has(b.life));
        for (const instance of strangersFirst)
          if (last || !client.met.has(instance.life)) await this.#visit(client, instance, last);
      },
    );
  }

  async #inBatches(items, act) {
    const queue = items.values();
    const work = async () => {
      for (const item of queue) await act(item);
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
  }

  #create() {
    const { history, setup } = this.#run;
    const pools = Object.keys(setup.pools);
    const number = history.sessions.length;
    const session = { name: `user${number}`, pool: pools[number % pools.length], requests: [] };
    history.sessions.push(session);
    const homeUntil = this.#random.oneIn(5) ? now() + this.#random.between(1000, 20_000) : -1;
    const client = { session, homeUntil, cookies: new Map(), met: new Set(), busy: false };
    if (this.#active.length === MOST_ACTIVE) this.#active.splice(this.#random.below(MOST_ACTIVE), 1);
    this.#active.push(client);
    return client;
  }

  #choose(client) {
    const running = this.#run.instances.filter(({ life }) => life);
    const stays = now() < client.homeUntil;
    const wanted = running.filter(({ life }) => client.met.has(life) === stays);
    return running.length === 0 ? undefined : this.#random.pick(wanted.length > 0 ? wanted : running);
  }

  async #visit(client, wanted, last = false) {
    if (client.busy) return;
    const instance = wanted?.life ? wanted : this.#choose(client);
    if (instance) {
      client.busy = true;
      instance.inFlight++;
      await this.#request(client, instance, last);
      instance.inFlight--;
      client.busy = false;
    }
    // One whose first request failed has no session.
    if (client.key === undefined) this.#active = this.#active.filter((other) => other !== client);
  }

  async #request(client, { life, ports, agent }, last) {
    const { session, cookies } = client;
    const method = this.#random.oneIn(3) ? 'POST' : 'GET';
    const request = { life: life.name, method, start: now(), reached: [], last };
    const headers = { 'X-Request': `${session.name}.${session.requests.length}`, 'User-Agent': session.name };
    if (session.pool === 'header') headers['X-Session'] = `${this.#run.seed}-${session.name}`.replace(/[^\w-]/g, '_');
    if (cookies.size > 0) headers.Cookie = [...cookies.values()].join('; ');
    session.requests.push(request);
    this.#run.requests.set(headers['X-Request'], request);
    const answer = await send(ports.listen, `/${session.pool}`, { method, headers, agent }).catch((error) => ({
      status: error.code ?? error.message,
    }));
    request.end = now();
    request.status = answer.status;
    if (answer.status !== 200) return;
    const { upstream, known, key } = JSON.parse(answer.text);
    const set = answer.headers['set-cookie'] ?? [];
    for (const line of set) cookies.set(line.split('=')[0], line.split(';')[0]);
    Object.assign(request, { upstream, known, key: digestOf(key), setCookie: set.length > 0 });
    if (key !== client.key || upstream !== client.upstream) client.met.clear();
    Object.assign(client, { key, upstream }).met.add(life);
  }
}
