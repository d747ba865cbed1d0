import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { at, configOf, statuses, takeOver } from '../replication/objects.js';
import { serve } from '../support/in-process.js';
import { startRedis } from '../support/redis.js';
import { startStores } from '../support/stores.js';
import { tempFolder, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';

const withRedis = async () => ({ redis: { timeout: '5s', ...(await startRedis()).config } });

/** Every object is on `old`. */
async function filled(top) {
  const [old, next, third] = await startStores(3);
  const start = (...listed) => serve(configOf(listed, {}, top));
  const first = await start(old);
  await statuses(first, 'PUT');
  return { old, next, third, first, start, change: (...listed) => first.reload(configOf(listed, {}, top)) };
}

async function expectReached(proxy, old) {
  expect([await statuses(proxy, 'GET'), await statuses(proxy, 'DELETE'), old.objects.size]).toEqual([[200], [204], 0]);
}

function restarts(stateOf) {
  it('goes on with a window through two restarts', async () => {
    const { old, next, first, start, change } = await filled(await stateOf());
    await change(next);
    await first.close();
    await (await start(next)).close();
    await expectReached(await start(next), old);
  });

  it('opens a window for an address that changed while it was stopped', async () => {
    const { old, next, first, start } = await filled(await stateOf());
    await first.close();
    await expectReached(await start(at('a', next)), old);
  });

  it('does not go back to an address that an earlier run wrote off', async () => {
    const { old, next, first, start } = await filled(await stateOf());
    await first.close();
    const second = await start(next);
    await old.stop();
    await until(() => second.logs('upstream written off')[0]);
    await second.close();
    const [stranger, third] = [await takeOver(old), await start(next)];
    expect([await statuses(third, 'GET'), await statuses(third, 'DELETE'), stranger]).toEqual([[404], [404], []]);
  });
}

describe('handoff with a state file', () => restarts(() => ({ state: { file: join(tempFolder(), 'state') } })));

describeWith(['redis-server'], 'handoff with Redis', () => {
  restarts(withRedis);

  it('is joined by an instance that starts during the window, which watches the previous owner itself', async () => {
    const { old, next, start, change } = await filled(await withRedis());
    await change(next);
    const second = await start(next);
    await expectReached(second, old);
    await old.stop();
    await until(() => second.logs('upstream written off')[0]);
  });

  it('finds the objects of an instance that still runs the old config', async () => {
    const { old, next, start } = await filled(await withRedis());
    const second = await start(next);

    await expectReached(second, old);
  });
});
