import { expect, it } from 'vitest';
import { keys, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { configFor } from '../support/ringway.js';
import { Browser, SECRET } from '../support/sessions.js';
import { startUpstreams } from '../support/upstreams.js';

const withCookie = (settings) => ({ affinity: { cookie: { secret: SECRET, ...settings } } });
/** Issued by the first release for upstream "b" of pool "app". Every later one must honour it. */
const STORED = 'v1.tDq7N4FN-JKN9ovf.SnAavLieG3IfhsA_e54HEQ';

it('sets an opaque cookie beside the upstream’s own, once, with safe defaults', async () => {
  const upstreams = await startUpstreams(1, (_request, response) =>
    response.setHeader('Set-Cookie', ['a=1', 'b=2']).end(),
  );
  const proxy = await serve(configFor(upstreams, withCookie()));
  const browser = new Browser();
  const first = await browser.visit(proxy.port, { path: '/a/b' });
  const ours = expect.stringMatching(/^ringway=v1\.[\w-]{16}\.[\w-]{22}; Path=\/; SameSite=Lax; HttpOnly$/);
  expect(first.headers['set-cookie']).toEqual(['a=1', 'b=2', ours]);
  expect((await browser.visit(proxy.port)).headers['set-cookie']).toEqual(['a=1', 'b=2']);
});

it('takes attributes, and is Secure for a client that came over HTTPS', async () => {
  const upstreams = await startUpstreams(1);
  const proxy = await serve(configFor(upstreams, withCookie(), { trustedProxies: ['127.0.0.1'] }));
  const cookie = async (headers) => (await request(proxy.port, { headers })).headers['set-cookie'][0];
  expect(await cookie({ 'X-Forwarded-Proto': 'https' })).toMatch(/; Secure$/);
  const settings = { name: 'lb', path: '/app', domain: 'example.com', maxAge: '1h', sameSite: 'none', httpOnly: false };
  await proxy.reload(configFor(upstreams, withCookie(settings)));
  expect(await cookie()).toMatch(/^lb=\S+; Path=\/app; Domain=example.com; Max-Age=3600; SameSite=None; Secure$/);
});

it('does not take the word of an untrusted client that it came over HTTPS', async () => {
  const proxy = await serve(configFor(await startUpstreams(1), withCookie(), { trustedProxies: ['192.0.2.1'] }));
  const { headers } = await request(proxy.port, { headers: { 'X-Forwarded-Proto': 'https' } });
  expect(headers['set-cookie'][0]).toMatch(/; HttpOnly$/);
});

it('honours a stored cookie on any instance, through a rotation, and ignores a forged one', async () => {
  const [a, b] = await startUpstreams(2);
  const upstreams = [a, { ...b.entry, drain: true }];
  const proxy = await serve(configFor(upstreams, withCookie()));
  const visit = async (value) => {
    const { body, headers } = await request(proxy.port, { headers: { cookie: `ringway=${value}` } });
    return [body, /=([^;]+)/.exec(headers['set-cookie']?.[0])?.[1]];
  };
  expect(await visit(STORED)).toEqual(['b', undefined]);
  for (const forged of [`${STORED.slice(0, -2)}xx`, STORED.replace(/\..{2}/, '.xx'), 'b', b.address])
    expect((await visit(forged))[0]).toBe('a');
  expect(await proxy.metric('sessions_moved_total')).toBe(0);

  await proxy.reload(configFor(upstreams, withCookie({ secret: ['the next secret in use', SECRET] })));
  const [home, renewed] = await visit(STORED);
  await proxy.reload(configFor(upstreams, withCookie({ secret: 'the next secret in use' })));
  expect([home, await visit(renewed), (await visit(STORED))[0]]).toEqual(['b', ['b', undefined], 'a']);
  expect(proxy.stdout).not.toContain('secret');
});

it('gives several first requests of one browser one upstream and one value, on any instance', async () => {
  const config = configFor(await startUpstreams(4), withCookie());
  const instances = await Promise.all([serve(config), serve(config)]);
  const homes = new Set();
  for (const agent of keys(20, 'browser')) {
    const answers = await Promise.all(
      keys(6).map((_, turn) => request(instances[turn % 2].port, { headers: { 'User-Agent': agent } })),
    );
    expect(new Set(answers.map(({ body, headers }) => body + headers['set-cookie'])).size).toBe(1);
    homes.add(answers[0].body);
  }
  expect(homes.size).toBeGreaterThan(2);
});

it('keeps a response that carries the cookie out of shared caches', async () => {
  const cacheable = {
    'Cache-Control': ['public, max-age=60', 's-maxage=600, private="a, b"'],
    'CDN-Cache-Control': 'max-age=600',
  };
  const proxy = await serve(
    configFor(await startUpstreams(1, (_request, response) => response.writeHead(200, cacheable).end()), withCookie()),
  );
  const browser = new Browser();
  const { headers } = await browser.visit(proxy.port);
  expect([headers['cache-control'], headers['cdn-cache-control']]).toEqual(['private, max-age=60', undefined]);
  expect((await browser.visit(proxy.port)).headers['cache-control']).toMatch(/^public/);
});
