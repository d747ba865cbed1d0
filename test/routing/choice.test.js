// The last resorts of the order of choice.
import { expect, it } from 'vitest';
import { validateConfig } from '../../src/config/validate.js';
import { Choice } from '../../src/routing/choice.js';
import { Router } from '../../src/routing/router.js';
import { steadyNow } from '../../src/routing/slow-start.js';
import { keys } from '../support/client.js';
import { requestHead } from '../support/scanner.js';

/** A pool of "a" and "b", each with these additions to its state. */
async function poolOf(settings, states) {
  const upstreams = ['a', 'b'].map((id, at) => ({ id, address: `127.0.0.1:${at + 1}` }));
  const config = validateConfig({ listen: 0, pools: { app: { key: 'path', upstreams, ...settings } } });
  const members = config.pools.app.upstreams.map((one) => ({ ...one, healthy: true, ...states[one.id] }));
  const router = new Router({ keysOf: () => ({ record() {} }) });
  await router.apply({
    config,
    pools: [{ name: 'app', revision: 1, members, guests: [], previousLayouts: [], previousOwners: [] }],
  });
  return router.snapshot.pools.get('app');
}

function chosenIn(pool) {
  const chosen = keys(40, '/').map((path) => {
    const choice = new Choice(pool, requestHead(path), {});
    choice.begin();
    return choice.upstream?.id;
  });
  return [...new Set(chosen)].sort();
}

it('passes over an upstream that this instance cannot reach, unless it can reach none', async () => {
  expect(chosenIn(await poolOf({}, { a: { cutOff: true } }))).toEqual(['b']);
  expect(chosenIn(await poolOf({}, { a: { cutOff: true }, b: { cutOff: true } }))).toEqual(['a', 'b']);
});

it('prefers a cold upstream to one that has its fill', async () => {
  const pool = await poolOf({ slowStart: '24h', loadFactor: 1.25 }, { b: { warmingSince: steadyNow() } });
  expect(chosenIn(pool)).toEqual(['a']);
  pool.counters.inFlight = pool.counters.upstreams.get('a').inFlight = 10;
  expect(chosenIn(pool)).toEqual(['b']);
});
