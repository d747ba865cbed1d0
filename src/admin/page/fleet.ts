import { badge, byId, counted, element, fill } from './dom.js';
import type { Instance, Status } from './types.js';

export function showFleet({ replicas = [], redis }: Status, pool: string): void {
  const panel = byId('fleet');
  panel.hidden = replicas.length === 0 && redis === undefined;
  const own = replicas.find(({ self }) => self);
  const differing = replicas.filter(({ agrees }) => !agrees);
  const head = element('div', 'bar', element('h2', '', 'Fleet'));
  if (redis) head.append(badge(`Redis ${redis}`, redis === 'up' ? 'good' : 'bad'));
  if (differing.length > 0) {
    head.append(
      element('strong', 'bad', `Keys go elsewhere on ${differing.length} of ${counted(replicas.length, 'instance')}`),
    );
  } else if (redis === 'down') {
    head.append('Other instances cannot be compared until Redis is back');
  } else if (replicas.length > 0) {
    head.append(`${counted(replicas.length, 'instance')}, routing alike`);
  }
  const sorted = [...differing, ...replicas.filter(({ agrees }) => agrees)];
  fill(panel, head, ...sorted.map((instance) => describe(instance, own, pool)));
}

function describe({ id, self, agrees, fingerprints }: Instance, own: Instance | undefined, pool: string): HTMLElement {
  const names = Object.keys({ ...own?.fingerprints, ...fingerprints });
  const shown = agrees ? [pool] : names.filter((name) => fingerprints[name] !== own?.fingerprints[name]);
  const prints = shown.map((name) => `${name}: ${fingerprints[name] ?? 'no such pool'}`).join(', ');
  const verdict = agrees ? badge('agrees', 'good') : badge('differs', 'bad');
  return element('p', '', verdict, `${id}${self ? ' (this one)' : ''} `, element('code', 'quiet', prints));
}
