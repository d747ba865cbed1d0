import { z } from 'zod';
import { type Endpoint, type Endpoints, parseInput } from '../admin/api.js';
import { statusOf } from '../admin/status.js';
import { loadConfig } from '../config/load.js';
import type { Controller } from '../control/controller.js';
import { HttpError } from '../http/errors.js';
import { messageOf } from '../util/errors.js';
import { addToConfig, POOL, STORE_POOL } from './config-file.js';
import { Sample } from './samples.js';
import { SampleStore } from './store.js';

const MAX_SAMPLES = 16;
const sampleInput = z.strictObject({ id: z.string() });
const addInput = z.object({ pool: z.enum([POOL, STORE_POOL]).default(POOL) });

/** The demo's sample upstreams, and the endpoints through which the page adds, stops and starts them. */
export class Playground {
  sending = true;
  readonly #samples = new Map<string, Sample>();
  readonly #file: string;

  constructor(file: string) {
    this.#file = file;
  }

  get endpoints(): Endpoints {
    const action = (answer: Endpoint['answer']): Endpoint => ({ methods: ['POST'], changes: true, answer });
    return new Map([
      ['/api/status', { methods: ['GET'], answer: (controller) => this.#status(controller) }],
      ['/api/demo/add', action((_, input) => this.#add(parseInput(addInput, input).pool))],
      ['/api/demo/stop', action((_, input) => this.#switch(input, false))],
      ['/api/demo/start', action((_, input) => this.#switch(input, true))],
    ]);
  }

  run<Kind extends Sample>(sample: Kind): Promise<Kind> {
    this.#samples.set(sample.id, sample);
    return sample.start();
  }

  close(): void {
    for (const sample of this.#samples.values()) sample.stop();
  }

  #status(controller: Controller): object {
    const samples = [...this.#samples.values()].map((sample) => {
      const { id, running } = sample;
      return sample instanceof SampleStore
        ? { id, running, pool: STORE_POOL, objects: sample.objects.size }
        : { id, running, pool: POOL };
    });
    return { ...statusOf(controller), demo: { pool: POOL, storePool: STORE_POOL, sending: this.sending, samples } };
  }

  async #add(pool: string): Promise<object> {
    const taken = await this.#listedIds(pool);
    if (this.#samples.size >= MAX_SAMPLES) throw new HttpError(409, `the demo runs at most ${MAX_SAMPLES} samples`);
    const [name, Kind] = pool === STORE_POOL ? ['store', SampleStore] : ['cache', Sample];
    let number = 1;
    while (this.#samples.has(`${name}-${number}`) || taken.includes(`${name}-${number}`)) number++;
    const sample = await this.run(new Kind(`${name}-${number}`));
    try {
      addToConfig(this.#file, pool, sample);
    } catch (error) {
      sample.stop();
      this.#samples.delete(sample.id);
      throw error;
    }
    return { id: sample.id, running: true };
  }

  async #listedIds(pool: string): Promise<string[]> {
    try {
      const { pools } = await loadConfig(this.#file);
      return pools[pool]?.upstreams.map(({ id }) => id) ?? [];
    } catch (error) {
      throw new HttpError(409, `correct the config file first: ${messageOf(error)}`);
    }
  }

  async #switch(input: unknown, running: boolean): Promise<object> {
    const sample = this.#samples.get(parseInput(sampleInput, input).id);
    if (!sample) throw new HttpError(404, 'no such sample upstream');
    try {
      await (running ? sample.start() : sample.stop());
    } catch (error) {
      throw new HttpError(409, messageOf(error));
    }
    return { id: sample.id, running };
  }
}
