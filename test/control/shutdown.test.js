import { Agent } from 'node:http';
import { expect, it } from 'vitest';
import { request } from '../support/client.js';
import { configFor, serve } from '../support/ringway.js';
import { accepts, until } from '../support/system.js';
import { startUpstream } from '../support/upstreams.js';

async function holding(shutdown) {
  const held = [];
  const upstream = await startUpstream('a', (request, response) =>
    request.url === '/hold' ? held.push(response) : response.end(),
  );
  return { held, proxy: await serve(configFor([upstream], {}, { shutdown })) };
}

it('answers keep-alive clients with Connection: close, then exits', async () => {
  const { held, proxy } = await holding({});
  const [agent, idle] = [new Agent({ keepAlive: true }), new Agent({ keepAlive: true })];
  await request(proxy.port, { agent: idle });
  const answers = [1, 2, 3].map(() => request(proxy.port, { path: '/hold', agent }));
  await until(() => held.length === 3);
  proxy.child.kill('SIGTERM');
  await until(async () => !(await accepts(proxy.port)));
  for (const response of held) response.end('done');
  expect(await Promise.all(answers)).toMatchObject(Array(3).fill({ body: 'done', headers: { connection: 'close' } }));
  expect(await proxy.exited).toBe(0);
  expect(proxy.logs('stopped')).toMatchObject([{ connectionsCut: 0 }]);
});

it('fails readiness but goes on serving during the delay, which a second signal cuts short', async () => {
  const { proxy } = await holding({ delay: '1h' });
  proxy.child.kill('SIGTERM');
  await expect.poll(async () => (await request(proxy.adminPort, { path: '/readyz' })).status).toBe(503);
  expect((await request(proxy.adminPort, { path: '/livez' })).status).toBe(200);
  expect((await request(proxy.port)).status).toBe(200);
  expect(await proxy.stop('SIGTERM')).toBe(1);
});

it('cuts what is still open when the grace ends', async () => {
  const { held, proxy } = await holding({ grace: '100ms' });
  const answer = request(proxy.port, { path: '/hold' }).catch((error) => error.code);
  await until(() => held.length === 1);
  expect(await proxy.stop('SIGTERM')).toBe(0);
  expect(await answer).toBe('ECONNRESET');
  expect(proxy.logs('stopped')).toMatchObject([{ connectionsCut: 1 }]);
});
