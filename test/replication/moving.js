import { configFor, ringway, writeConfig } from '../support/ringway.js';
import { startStores } from '../support/stores.js';

export const fileOf = (stores, pool) => writeConfig(configFor(stores, { key: 'path', ...pool }));

/** Every key moves from `count` replicas to one other upstream. */
export async function moving(count = 1, pool = {}) {
  const [target, ...sources] = await startStores(count + 1);
  const args = ['migrate', fileOf(sources, { ...pool, replicas: { count } }), fileOf([target], pool), '--keys', '-'];
  const run = (list, ...flags) => ringway([...args, ...flags], { input: list.join('\n') });
  const report = async (list, ...flags) => JSON.parse((await run(list, '--json', ...flags)).stdout);
  return { target, sources, source: sources[0], args, run, report };
}
