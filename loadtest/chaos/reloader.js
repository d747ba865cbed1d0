import { stringify } from 'yaml';
import { broken, randomConfig } from './configs.js';

/** Changes, breaks and mends the config, and checks that each reload did what it should. */
export class Reloader {
  counts = { applied: 0, refused: 0 };
  #proxy;
  #checks;
  #inForce;

  constructor(proxy, config, checks) {
    this.#proxy = proxy;
    this.#inForce = config;
    this.#checks = checks;
  }

  async change(random, members) {
    const config = randomConfig(random, this.#inForce.workers, members);
    if (random.oneIn(3)) {
      const text = broken(random, config);
      const { refusal, upstreams } = await this.#proxy.reload(text);
      if (refusal) this.counts.refused++;
      else this.#checks.fail('reloads', `a broken config was accepted: ${JSON.stringify(text)}`);
      this.#expectInForce(upstreams);
    }
    await this.apply(config);
  }

  async apply(config) {
    const { refusal, upstreams } = await this.#proxy.reload(stringify(config));
    if (refusal) {
      this.#checks.fail('reloads', `a good config was refused: ${refusal}`);
      return;
    }
    this.counts.applied++;
    this.#inForce = config;
    this.#expectInForce(upstreams);
  }

  #expectInForce(found) {
    const wanted = Object.entries(this.#inForce.pools)
      .flatMap(([name, { upstreams }]) => upstreams.map(({ id }) => `${name}/${id}`))
      .sort();
    if (`${found}` !== `${wanted}`) this.#checks.fail('reloads', `the upstreams are ${found}, not ${wanted}`);
  }
}
