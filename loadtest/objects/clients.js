import { setTimeout as sleep } from 'node:timers/promises';
import { randomFrom } from '../random.js';
import { send } from '../seeds/http.js';
import { instant, until } from '../seeds/system.js';
import { bodyOf, nameOf, spellingOf, targetOf, valueIn } from './values.js';

const WRITERS = 4;
const READERS = 4;
const KEYS_A_WRITER = 4;
const CONTENDED = 3;
const COLD = 120;
const SMALL = 64;
const AT_ONCE = 6;

/** Calls `act` for each item, a few at a time. */
export async function forEach(items, act) {
  const queue = items.values();
  const work = async () => {
    for (const item of queue) await act(item);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
}

/** Writers and readers. Every request goes to any running instance, and into the history. */
export class Clients {
  keys = [];
  #run;
  #random;
  #own;
  #contended;
  #cold;
  /** The rest are left alone until the end, since a read may have a copy repaired. */
  #readable;
  #loops = [];
  #flowing = false;
  #held = false;
  #writing = 0;

  constructor(run) {
    this.#run = run;
    this.#random = randomFrom(`objects:${run.seed}:keys`);
    const some = (count, label) => Array.from({ length: count }, () => this.#newKey(label));
    this.#own = Array.from({ length: WRITERS }, () => some(KEYS_A_WRITER, 'own'));
    this.#contended = some(CONTENDED, 'contended');
    this.#cold = some(COLD, 'cold');
    this.#readable = this.#cold.filter((_, at) => at % 2 === 0);
  }

  /** Writes every key once. */
  load() {
    return forEach(this.keys, (key) => this.#write(this.#random, 'PUT', key));
  }

  flow() {
    this.#flowing = true;
    const loop = async (name, step, [least, most]) => {
      const random = randomFrom(`objects:${this.#run.seed}:${name}`);
      for (; this.#flowing; await sleep(random.between(least, most))) await step(random);
    };
    const once = this.#cold.slice(0, COLD / 2);
    this.#loops = [
      ...this.#own.map((keys, at) => loop(`writer${at}`, (random) => this.#rewrite(random, keys), [40, 160])),
      ...[0, 1].map((at) => loop(`rival${at}`, (random) => this.#race(random), [200, 600])),
      loop('once', (random) => this.#writeOnce(random, once), [30, 90]),
      ...Array.from({ length: READERS }, (_, at) => loop(`reader${at}`, (random) => this.#browse(random), [20, 80])),
    ];
  }

  async stop() {
    this.#flowing = false;
    await Promise.all(this.#loops);
  }

  async holdWriters() {
    this.#held = true;
    await until('the writes in flight to end', () => this.#writing === 0, 10);
  }

  releaseWriters() {
    this.#held = false;
  }

  /** Overwrites or deletes objects that are otherwise left alone, so that every earlier snapshot is out of date. */
  outdate() {
    const change = (key) => this.#write(this.#random, this.#random.pick(['PUT', 'DELETE']), key);
    return forEach(this.#cold.slice(-COLD / 4), change);
  }

  /** Reads every key through every instance. */
  async tour() {
    for (const instance of this.#run.instances)
      await forEach(this.keys, (key) => this.#read(this.#random, key, instance));
  }

  /** Writes the busy keys once more, and reads each back. */
  rewriteBusy() {
    return forEach([...this.#own.flat(), ...this.#contended], async (key) => {
      await this.#write(this.#random, this.#random.pick(['PUT', 'PUT', 'DELETE']), key);
      await this.#read(this.#random, key);
    });
  }

  /** A key's values all have one length, so that a store's ETag cannot tell those of one second apart. */
  #newKey(label) {
    const random = this.#random;
    const size = random.oneIn(25) ? random.between(70_000, 250_000) : SMALL;
    this.keys.push({ name: nameOf(random, `${label}${this.keys.length}`, this.#run.setup.key), size });
    return this.keys.at(-1);
  }

  async #rewrite(random, keys) {
    const key = random.pick(keys);
    for (let left = random.pick([1, 1, 2]); left > 0; left--)
      await this.#write(random, random.oneIn(4) ? 'DELETE' : 'PUT', key);
    if (random.oneIn(2)) await this.#read(random, key);
  }

  #race(random) {
    const key = random.pick(this.#contended);
    return Promise.all([this.#write(random, 'PUT', key), this.#write(random, random.oneIn(3) ? 'DELETE' : 'PUT', key)]);
  }

  /** Makes a new object, or changes an old one for the last time. */
  #writeOnce(random, left) {
    if (left.length > 0 && random.oneIn(2)) return this.#write(random, random.pick(['PUT', 'DELETE']), left.pop());
    if (this.keys.length >= 2 * COLD) return;
    const key = this.#newKey('late');
    if (random.oneIn(2)) this.#readable.push(key);
    return this.#write(random, 'PUT', key);
  }

  #browse(random) {
    const keys = random.pick([this.#readable, this.#readable, this.#readable, this.#own.flat(), this.#contended]);
    return this.#read(random, random.pick(keys));
  }

  async #write(random, method, key) {
    while (this.#held) await sleep(20);
    this.#writing++;
    const instance = await this.#anyInstance(random);
    const { writes } = this.#run.history;
    // Versions rise in the order in which writes begin.
    const write = { id: writes.length, method, name: key.name, size: key.size };
    writes.push(write);
    const options = method === 'PUT' ? { body: bodyOf(write), headers: { 'X-Version': write.id + 1 } } : {};
    await this.#send(random, instance, write, options);
    this.#writing--;
  }

  async #read(random, key, instance) {
    const through = instance ?? (await this.#anyInstance(random));
    const { reads, writes } = this.#run.history;
    const read = { method: 'GET', name: key.name };
    const text = await this.#send(random, through, read, {});
    if (read.status === 200) read.value = valueIn(text, writes);
    reads.push(read);
  }

  #anyInstance(random) {
    const choice = random.below(6);
    const pick = () => {
      const running = this.#run.instances.filter(({ life }) => life);
      return running[choice % running.length];
    };
    return pick() ?? until('an instance to run', pick, 20);
  }

  /** Notes the times and the outcome in `request`, and gives the body. */
  async #send(random, { life, ports, agent }, request, { body, headers }) {
    const { setup, phase } = this.#run;
    const { method, name, id } = request;
    const target = setup.key === 'path' ? targetOf(name) : spellingOf(random, name);
    const fields = { ...headers, 'X-Request': id === undefined ? 'read' : `w${id}` };
    Object.assign(request, { via: life, phase, start: instant() });
    const answer = await send(ports.listen, target, { method, agent, body, headers: fields }).catch((error) => ({
      text: error.code ?? error.message,
    }));
    Object.assign(request, { end: instant(), status: answer.status });
    if (!(answer.status < 300 || answer.status === 404)) request.cause = answer.text.trim().slice(0, 120);
    return answer.text;
  }
}
