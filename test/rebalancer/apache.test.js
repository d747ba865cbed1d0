import { existsSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { startApache } from '../support/apache.js';
import { keys } from '../support/client.js';
import { tempFolder } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { poolOf, startPool } from './rig.js';

async function startStore(id) {
  const root = tempFolder();
  return { id, root, entry: { id, address: `127.0.0.1:${await startApache(root)}` } };
}

describeWith(['apache2'], 'Apache as a store', () => {
  it('gets the folders that writes and copies need, and never loses one whole', async () => {
    const [a, b] = [await startStore('a'), await startStore('b')];
    const configOf = (stores) => poolOf(stores, { key: 'normalPath', health: false, rebalancer: { list: 'webdav' } });
    const paths = keys(6, '/d/e%20f/object');
    const proxy = await startPool(configOf([a]));
    expect(await proxy.put(paths, 'first')).toEqual([201]);
    expect([await proxy.remove(['/d', '/d/']), await proxy.read(paths)]).toEqual([[400, 409], ['first']]);
    await proxy.reload(configOf([b]));
    await proxy.settled();
    expect([existsSync(`${a.root}/d/e f/object-0`), readFileSync(`${b.root}/d/e f/object-0`, 'utf8')]).toEqual([
      false,
      'first',
    ]);
    expect(await proxy.remove(paths)).toEqual([204]);
  });
});
