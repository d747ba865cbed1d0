import { Agent } from 'node:http';
import { ProxyProcess } from '../seeds/proxy.js';
import { freePort, now, turns, until } from '../seeds/system.js';
import { configOf } from './config.js';
import { Dns } from './dns.js';

/** One place in the fleet. Each process that runs there is a life, named A1, A2 and so on. */
export class Instance {
  /** The life that takes requests, if there is one. */
  life;
  agent;
  ports;
  inFlight = 0;
  #run;
  #dns;
  #proxy;
  #lives = 0;
  /** Lanes share the instances, and must not signal one that is starting. */
  #inTurn = turns();

  constructor(name, run) {
    this.name = name;
    this.#run = run;
  }

  async prepare(members) {
    this.ports = { listen: await freePort(), admin: await freePort(), dns: await freePort() };
    this.#proxy = new ProxyProcess(this.#run.dist, `${this.#run.folder}/${this.name}.json`, this.ports.admin);
    this.#dns = new Dns(this.ports.dns, `${this.#run.folder}/dns-${this.name}`);
    await this.list(members);
  }

  /** Gives it these upstreams, in its config and in its DNS, and waits until it has them. */
  async list(members) {
    const listing = { instance: this.name, members: { ...members }, from: 0, confirmed: Infinity };
    await this.#inTurn(async () => {
      const { setup, redis, history } = this.#run;
      listing.from = now();
      history.listings.push(listing);
      this.#proxy.configure(configOf(setup, redis.config, this.ports, members));
      await this.#dns.publish(members);
    });
    await until(
      `${this.name} to take its upstreams`,
      async () => !this.#proxy.running || (await this.#has(members)),
      150,
    );
    listing.confirmed = now();
  }

  start() {
    return this.#inTurn(async () => {
      if (this.life) return;
      const { folder, history, note } = this.#run;
      const life = { name: `${this.name}${++this.#lives}`, instance: this.name, from: now(), to: Infinity };
      await this.#proxy.start(life.name, `${folder}/${life.name}.log`);
      life.ready = now();
      history.lives.push(life);
      this.agent = new Agent({ keepAlive: true, scheduling: 'fifo' });
      this.life = life;
      note(`${life.name} is ready, ${life.ready - life.from} ms after its start`);
    });
  }

  /** Lets its requests end and reads its counters first, so that they can be exact. */
  stop(signal) {
    return this.#inTurn(async () => {
      const { life } = this;
      if (!life) return;
      this.life = undefined;
      await until(`the requests of ${life.name} to end`, () => this.inFlight === 0, 10);
      const { text } = await this.#proxy.admin('/metrics');
      const lines = text.matchAll(/^ringway_sessions_moved_total\{.*pool="(\w+)".*\} (\d+)$/gm);
      life.moved = Object.fromEntries([...lines].map(([, pool, count]) => [pool, Number(count)]));
      this.agent.destroy();
      life.to = now();
      this.#run.note(`${life.name} gets ${signal}`);
      await this.#proxy.stop(signal);
    });
  }

  /** What its status says of one upstream, by pool. */
  async statusOf(id) {
    const pools = await this.#pools();
    return Object.fromEntries(pools.map(({ name, upstreams }) => [name, upstreams.find((one) => one.id === id)]));
  }

  /** Calls `drain` or `undrain` for every pool. Returns false if it is not running, or lacks the upstream. */
  order(action, id) {
    return this.#inTurn(async () => {
      if (!this.life) return false;
      const post = (pool) => this.#proxy.admin(`/api/${action}`, { pool, id });
      const answers = await Promise.all(Object.keys(this.#run.setup.pools).map(post));
      return answers.every(({ status }) => status === 200);
    });
  }

  async #has(members) {
    const isListed = (upstreams) => (entry) =>
      upstreams.some(
        ({ id, address, drainedBy = 'admin' }) =>
          id === entry[0] && address.endsWith(`:${entry[1]}`) && drainedBy === 'admin',
      );
    return (await this.#pools()).every(({ upstreams }) => Object.entries(members).every(isListed(upstreams)));
  }

  async #pools() {
    return JSON.parse((await this.#proxy.admin('/api/status')).text).pools;
  }
}
