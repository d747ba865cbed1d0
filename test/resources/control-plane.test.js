// Checks and look-ups that find no descriptor, in a process that holds them all itself.
import { expect, it } from 'vitest';
import { hostRecord, startDns } from '../support/dnsmasq.js';
import { startProcess, until } from '../support/system.js';
import { describeWith, findTool } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';

/** Starts the middleware with no descriptor left, and frees them on a line of input. */
const PROGRAM = `
  import { closeSync, openSync } from 'node:fs';
  import { createMiddleware } from '${new URL('../../dist/index.js', import.meta.url)}';
  const [before, after] = JSON.parse(process.argv[1]);
  const sticky = createMiddleware(before);
  await sticky.ready;
  const held = [];
  process.stdin.once('data', () => held.forEach((descriptor) => closeSync(descriptor)));
  try { for (;;) held.push(openSync('/dev/null')); } catch {}
  await sticky.reload(after);
`;

describeWith(['prlimit', 'dnsmasq'], 'without descriptors', () => {
  it('first checks and look-ups are made once there are some, however long their interval', async () => {
    const [a, b] = await startUpstreams(2);
    const dns = await startDns([hostRecord('app.test', '127.0.0.1'), hostRecord('named.test', '127.0.0.1')]);
    const pool = (settings) => ({ key: 'path', health: { interval: '1h' }, ...settings });
    const before = { pools: { listed: pool({ upstreams: [a.entry] }) } };
    const after = {
      dns: { resolvers: dns.address, interval: '1h' },
      routes: [{ pool: 'listed' }],
      pools: {
        listed: pool({ upstreams: [a.entry, b.entry] }),
        found: pool({ discover: { dns: 'app.test', port: a.port, interval: '1h', settle: 0 } }),
        named: pool({ upstreams: [`named.test:${a.port}`] }),
      },
    };
    const node = [process.execPath, '--input-type=module', '-e', PROGRAM, JSON.stringify([before, after])];
    const run = startProcess(findTool('prlimit'), ['--nofile=128', ...node]);
    const poolsUp = () => [...run.stdout.matchAll(/"pool":"(\w+)".*"upstream is up"/g)].map(([, name]) => name).sort();
    await until(() => run.stdout.includes('"reloaded"'));
    expect(poolsUp()).toEqual([]);
    run.child.stdin.write('\n');
    await expect.poll(() => poolsUp().length + Number(/"pool":"found","reason":"discovery"/.test(run.stdout))).toBe(3);
  });
});
