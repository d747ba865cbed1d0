import { instant } from '../seeds/system.js';
import { forEach } from './clients.js';
import { targetOf, valueIn } from './values.js';

/** Looks into the stores, also those that are switched off. Gives each name's `homes`, and its `copies` by store. */
export async function takeCensus({ stores, members, instances, clients, setup, history }) {
  const at = instant();
  const found = new Map(clients.keys.map(({ name }) => [name, {}]));
  for (const { label, server } of stores)
    for (const [name, { text }] of server.contents())
      if (!name.includes('ringway-probe-'))
        found.set(name, { ...found.get(name), [label]: valueIn(text, history.writes) });
  const objects = [];
  await forEach([...found], async ([name, copies]) => {
    const key = targetOf(name);
    const { preference } = await instances[0].call('lookup', { key, replicas: setup.quorums.count });
    objects.push({ name, copies, homes: preference.map((id) => `${id}:${members[id].port}`) });
  });
  return { at, objects };
}
