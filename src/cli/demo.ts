import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { Sample } from '../demo/samples.js';
import { startProxy } from '../start.js';
import { listen } from '../util/listen.js';
import { runUntilSignal } from './signals.js';

export function demoCommand(): Command {
  return new Command('demo').description('run the proxy in front of sample upstreams, on loopback').action(runDemo);
}

async function runDemo(): Promise<void> {
  const samples = await Promise.all([1, 2, 3, 4].map((number) => new Sample(`cache-${number}`).start()));
  const folder = await mkdtemp(join(tmpdir(), 'ringway-demo-'));
  const file = join(folder, 'ringway.yaml');
  const entries = samples.map(
    ({ id, address }, index) => `${index === 3 ? '# ' : ''}- { id: ${id}, address: ${address} }`,
  );
  await writeFile(
    file,
    `listen: 127.0.0.1:${await portOr0(8080)}
admin: { listen: 127.0.0.1:${await portOr0(9901)} }
pools:
  demo:
    key: [{ header: X-User }, { cookie: sid }, { query: user }]
    health: { path: /healthz, interval: 500ms }
    upstreams:
      ${entries.join('\n      ')}
`,
  );
  try {
    await runUntilSignal(async () => {
      const proxy = await startProxy(file);
      console.log(`
Ringway is running. The same user always reaches the same upstream:

  curl -H 'X-User: alice' http://${proxy.addresses[0]}/
  curl -s 'http://${proxy.addresses[0]}/?user=[1-1000]' | sort | uniq -c

Uncomment cache-4 in ${file} and save it. Then see what moved:

  curl -s http://${proxy.adminAddress}/metrics | grep remapped
`);
      return proxy;
    });
  } finally {
    for (const sample of samples) sample.stop();
    await rm(folder, { recursive: true, force: true });
  }
}

/** The usual port if it is free, or else 0 for any. */
async function portOr0(port: number): Promise<number> {
  const server = createServer();
  const free = await listen(server, { host: '127.0.0.1', port }, '').catch(() => false);
  await new Promise((resolve) => server.close(resolve));
  return free ? port : 0;
}
