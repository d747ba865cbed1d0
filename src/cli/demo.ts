import { randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { STORE_POOL, writeDemoConfig } from '../demo/config-file.js';
import { fillStores, OBJECTS } from '../demo/objects.js';
import { Playground } from '../demo/playground.js';
import { Sample } from '../demo/samples.js';
import { SampleStore } from '../demo/store.js';
import { sendTraffic, TRAFFIC } from '../demo/traffic.js';
import { listen } from '../net/listen.js';
import { type RunningProxy, startProxy } from '../start.js';
import { runUntilSignal } from './signals.js';

export function demoCommand(): Command {
  return new Command('demo')
    .description('run the proxy with sample upstreams and traffic, on loopback')
    .action(runDemo);
}

async function runDemo(): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'ringway-demo-'));
  const file = join(folder, 'ringway.yaml');
  const token = randomBytes(16).toString('hex');
  const playground = new Playground(file);
  try {
    const [spare, ...listed] = await Promise.all(
      ['spare', 'cache-1', 'cache-2', 'cache-3'].map((id) => playground.run(new Sample(id))),
    );
    const stores = await Promise.all(
      ['store-1', 'store-2', 'store-3'].map((id) => playground.run(new SampleStore(id))),
    );
    writeDemoConfig(file, { port: await portOr0(8080), adminPort: await portOr0(9901), token, listed, stores, spare });
    await runUntilSignal(async () => {
      const proxy = await startProxy(file, { endpoints: playground.endpoints });
      await fillStores(stores, proxy.registry);
      const stopTraffic = sendTraffic(Number(proxy.addresses[0].split(':')[1]), () => {
        playground.sending = false;
        console.log('\nThe sample traffic has ended. The proxy runs until you press Ctrl-C.\n');
      });
      console.log(welcome(proxy, file, token));
      const close = (): Promise<void> => {
        stopTraffic();
        return proxy.close();
      };
      return { reload: proxy.reload, close };
    });
  } finally {
    playground.close();
    await rm(folder, { recursive: true, force: true });
  }
}

function welcome({ addresses, adminAddress }: RunningProxy, file: string, token: string): string {
  return `
Ringway is running. Open the page, then add or stop an upstream and watch what moves:

  http://${adminAddress}/#token=${token}

The demo sends ${TRAFFIC.perSecond} requests a second from ${TRAFFIC.users} users, and stops sending after ${TRAFFIC.minutes} minutes.
The same user always reaches the same upstream:

  curl -H 'X-User: alice' http://${addresses[0]}/

The pool "${STORE_POOL}" has ${OBJECTS.count} objects. Choose it on the page, add a store, and read one while they move:

  curl -i http://${addresses[0]}${OBJECTS.prefix}1

Editing the config rebalances too. Uncomment "spare" in ${file} and save it, then:

  curl -s http://${adminAddress}/metrics | grep remapped
`;
}

/** The usual port if it is free, or else 0 for any. */
async function portOr0(port: number): Promise<number> {
  const server = createServer();
  const free = await listen(server, { host: '127.0.0.1', port }, '').catch(() => false);
  await new Promise((resolve) => server.close(resolve));
  return free ? port : 0;
}
