import { execFile } from 'node:child_process';
import { Agent } from 'node:http';
import { ProxyProcess } from '../seeds/proxy.js';
import { freePort, turns } from '../seeds/system.js';
import { configOf } from './config.js';

/** One place in the fleet. Each process that runs there is a life, named A1, A2 and so on. */
export class Instance {
  /** The life that takes requests, if there is one. */
  life;
  agent;
  ports;
  #run;
  #proxy;
  #lives = 0;
  /** Lanes share the instances, and must not signal one that is starting. */
  #inTurn = turns();

  constructor(name, run) {
    this.name = name;
    this.#run = run;
  }

  async prepare() {
    this.ports = { listen: await freePort(), admin: await freePort() };
    this.#proxy = new ProxyProcess(this.#run.dist, `${this.#run.folder}/${this.name}.json`, this.ports.admin);
    await this.list();
  }

  /** Gives it the run's members as they are now. */
  list() {
    return this.#inTurn(() => this.#proxy.configure(configOf(this.#run, this.ports, this.#run.members)));
  }

  start() {
    return this.#inTurn(async () => {
      if (this.life) return;
      const life = `${this.name}${++this.#lives}`;
      await this.#proxy.start(life, `${this.#run.folder}/${life}.log`);
      this.agent = new Agent({ keepAlive: true, scheduling: 'fifo', timeout: 4000 });
      this.life = life;
      this.#run.note(`${life} is ready`);
    });
  }

  /** Its requests are left in flight. */
  stop(signal) {
    return this.#inTurn(async () => {
      if (!this.life) return;
      this.#run.note(`${this.life} gets ${signal}`);
      this.life = undefined;
      await this.#proxy.stop(signal);
    });
  }

  /** The answer of its admin API. It rejects unless that is a 200. */
  async call(path, input) {
    return JSON.parse(await this.#ask(`/api/${path}`, input));
  }

  async pool() {
    return (await this.call('status')).pools[0];
  }

  async pending() {
    if (!this.#run.setup.rebalancer) return 0;
    const found = /^ringway_rebalancer_pending\{.*\} (\S+)$/m.exec(await this.#ask('/metrics'));
    if (!found) throw new Error(`${this.life} has no ringway_rebalancer_pending`);
    return Number(found[1]);
  }

  /** Runs `ringway drain ID --wait`, and rejects unless it exits with 0. */
  drainAndWait(id) {
    const args = [`${this.#run.dist}/cli.js`, 'drain', id, '--wait', '--timeout', '30s', '-c', this.#proxy.file];
    return new Promise((resolve, reject) => {
      const child = execFile(process.execPath, args, (error, _, stderr) => {
        process.off('exit', end);
        if (error) reject(new Error(stderr.trim().split('\n').at(-1)));
        else resolve(true);
      });
      const end = () => child.kill('SIGKILL');
      process.on('exit', end);
    });
  }

  async #ask(path, input) {
    const { status, text } = await this.#proxy.admin(path, input);
    if (status !== 200) throw new Error(`${path} answered ${status}: ${text.trim()}`);
    return text;
  }
}
