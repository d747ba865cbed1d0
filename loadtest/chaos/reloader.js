import { stringify } from 'yaml';
import { broken, randomConfig, withCertificates } from './configs.js';

const UNAIDED_MS = 10_000;

/** Changes, breaks and mends the config, and checks that each reload did what it should. */
export class Reloader {
  counts = { applied: 0, refused: 0 };
  /** The listener's certificates and the pools, each from when its config was written until the next was known to be in force. */
  offers;
  #rig;
  #inForce;

  constructor(rig) {
    this.#rig = rig;
    this.#inForce = rig.resting;
    this.offers = [{ ...rig.certificates.first, from: Date.now(), to: Number.POSITIVE_INFINITY }];
  }

  async change(random) {
    const { config, offer } = this.#draw(random);
    if (random.oneIn(3)) {
      const text = broken(random, config);
      const { refusal, upstreams } = await this.#rig.proxy.reload(text);
      if (refusal) this.counts.refused++;
      else this.#rig.checks.fail('reloads', `a broken config was accepted: ${JSON.stringify(text)}`);
      this.#expectInForce(upstreams);
    }
    await this.apply(config, offer);
  }

  async apply(config, offer, from = Date.now()) {
    const { refusal, upstreams } = await this.#rig.proxy.reload(stringify(config));
    if (refusal) {
      this.#rig.checks.fail('reloads', `a good config was refused: ${refusal}`);
      return;
    }
    this.counts.applied++;
    this.#inForce = config;
    this.offers.at(-1).to = Date.now();
    this.offers.push({ ...offer, pools: config.pools, from, to: Number.POSITIVE_INFINITY });
    this.#expectInForce(upstreams);
  }

  /** Writes a config that lists other upstreams, and asks for no reload. Returns a function that waits for it. */
  write(random) {
    const { config, offer } = this.#draw(random);
    if (upstreamsOf(config) === upstreamsOf(this.#inForce)) return this.write(random);
    const { proxy, checks } = this.#rig;
    const from = Date.now();
    proxy.write(stringify(config));
    return async (when) => {
      const taken = await proxy.until(({ upstreams }) => `${upstreams}` === upstreamsOf(config), UNAIDED_MS);
      if (!taken) checks.fail('unaided', `a config written during ${when} is not in force ${UNAIDED_MS} ms after it`);
      await this.apply(config, offer, from);
    };
  }

  #draw(random) {
    const { certificates, upstreams } = this.#rig;
    const offer = certificates.next(random, this.offers.at(-1));
    const config = randomConfig(random, this.#inForce.workers, upstreams.members);
    return { config: withCertificates(config, offer, certificates.authority), offer };
  }

  #expectInForce(found) {
    const wanted = upstreamsOf(this.#inForce);
    if (`${found}` !== wanted) this.#rig.checks.fail('reloads', `the upstreams are ${found}, not ${wanted}`);
  }
}

function upstreamsOf({ pools }) {
  const names = Object.entries(pools).flatMap(([name, { upstreams }]) => upstreams.map(({ id }) => `${name}/${id}`));
  return `${names.sort()}`;
}
