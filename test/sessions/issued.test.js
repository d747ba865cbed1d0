// Sessions as servers issue them, and as clients hold them.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { each, keys, request } from '../support/client.js';
import { serve } from '../support/in-process.js';
import { head, lines, open, rawUpstream } from '../support/raw.js';
import { configFor } from '../support/ringway.js';
import { AFFINITIES, Browser, SECRET } from '../support/sessions.js';
import { startUpstreams } from '../support/upstreams.js';

const PINNED = { affinity: { pin: {} } };
const EPOCH = 'Thu, 01-Jan-1970 00:00:01 GMT';
const inCookie = (id) => ({ headers: { Cookie: `sid=${id}` } });
const inPath = (id) => ({ path: `/shop;x=1/page;jsessionid=${id};y=2?a=b` });
const TOMCAT = [{ cookie: 'JSESSIONID' }, { pathParam: 'jsessionid' }];

describe.each([1, 2])('with %i workers', (workers) => {
  // biome-ignore format: a case to a line or two
  const CASES = [
    ['a cookie that is then cleared under another path', { cookie: 'sid' },
      (id) => ({ 'Set-Cookie': [`sid=${id}`, 'sid=; Path=/old; Max-Age=0', `sid=deleted; Path=/older; expires=${EPOCH}`] }), inCookie],
    ['the first of two cookies of one name', { cookie: 'sid' },
      (id) => ({ 'Set-Cookie': [`sid=${id}; Max-Age=60; Expires=${EPOCH}`, `sid=other-${id}; Path=/other`] }), inCookie],
    ["a cookie that a parent domain's then shadows", { cookie: 'sid' },
      (id) => ({ 'Set-Cookie': `sid=${id}` }), (id) => ({ headers: { Cookie: `sid=parent-${id}; sid=${id}` } })],
    ['a response field', { header: 'Mcp-Session-Id' },
      (id) => ({ 'mcp-session-id': id }), (id) => ({ headers: { 'Mcp-Session-Id': id } })],
    ['a cookie, for a client that returns it in the path', TOMCAT, (id) => ({ 'Set-Cookie': `JSESSIONID=${id}` }), inPath],
    ['a cookie, in a pool that knows only the path parameter', TOMCAT[1], (id) => ({ 'Set-Cookie': `JSESSIONID=${id}` }), inPath],
    ['a redirect', TOMCAT, (id) => ({ Location: `http://app.test/home;jsessionid=${id}?a=b;jsessionid=no` }), inPath],
  ];

  it.each(workers === 1 ? CASES : CASES.slice(2, 3))(
    'pins a key that is issued in %s',
    async (_name, key, issue, present) => {
      const upstreams = await startUpstreams(3, ({ url }, response, { id, requests }) =>
        url === '/login' ? response.writeHead(200, issue(`${id}${requests}`)).end(`${id}${requests}`) : response.end(),
      );
      const proxy = await serve(configFor(upstreams, { key, ...PINNED }, { workers }));
      const ids = await each(keys(30), async () => (await request(proxy.port, { path: '/login' })).body, 1);
      const homes = await each(
        ids.toReversed(),
        async (id) => (await request(proxy.port, present(id))).headers['x-upstream'],
        1,
      );
      expect(homes.toReversed()).toEqual(ids.map((id) => id[0]));
    },
  );

  it.each(workers === 1 ? ['pin', 'cookie'] : ['pin'])(
    'keeps the %s session of a tunnel that outlasts its ttl',
    async (kind) => {
      const upgrade = ['Connection: Upgrade', 'Upgrade: chat'];
      const accept = (_request, wire, { id }) =>
        wire.send(lines('HTTP/1.1 101 Switching Protocols', ...upgrade, `X-Upstream: ${id}`));
      const [a, b] = await Promise.all(['a', 'b'].map((id) => rawUpstream(id, accept)));
      const pool = { affinity: { [kind]: { ...AFFINITIES[kind][kind], ttl: '1s' } } };
      const proxy = await serve(configFor([a], pool, { workers }));
      const join = async (room) => {
        const wire = open(proxy.port).send(head('GET /', `X-User: ${room}`, ...upgrade));
        return Object.assign(wire, { upstream: (await wire.head()).fields['x-upstream'] });
      };
      const sessions = () => proxy.metric('upstream_sessions', { upstream: 'a' });
      const rooms = await Promise.all(keys(20).map(join));
      await proxy.reload(configFor([a, b], pool, { workers }));
      for (const [left, gone] of [
        [19, rooms[0]],
        [18, rooms[1]],
      ]) {
        gone.socket.resetAndDestroy();
        await expect.poll(sessions).toBe(left);
      }
      if (kind === 'pin') for (const room of keys(20).slice(2)) expect((await join(room)).upstream).toBe('a');
    },
  );
});

it('pins no value that a response expires', async () => {
  const [a, b] = await startUpstreams(2, (_request, response) =>
    response
      .setHeader('Set-Cookie', [
        'sid=one; max-age=-1',
        `sid=two; Expires=${EPOCH}`,
        'sid=',
        'sid=three; Max-Age=9; Max-Age=0',
      ])
      .end(),
  );
  const proxy = await serve(configFor([a, b], { key: { cookie: 'sid' }, ...PINNED }));
  await request(proxy.port);
  expect(await proxy.metric('upstream_sessions')).toBe(0);
});

it.each(['Expires=0', 'Expires=-1', 'Expires=Fri, 01-Jan-55 00:00:00 GMT', 'Max-Age=0; Max-Age=100', 'Max-Age=0x'])(
  'pins a value with %s, which a browser keeps',
  async (attributes) => {
    const upstreams = await startUpstreams(1, (_request, response) =>
      response.setHeader('Set-Cookie', `sid=1; ${attributes}`).end(),
    );
    const proxy = await serve(configFor(upstreams, { key: { cookie: 'sid' }, ...PINNED }));
    await request(proxy.port);
    expect(await proxy.metric('upstream_sessions')).toBe(1);
  },
);

describe('the affinity cookie', () => {
  const withCookie = (settings) => ({ affinity: { cookie: { secret: SECRET, ...settings } } });

  it('is found behind others of its name', async () => {
    const [a, b, c] = await startUpstreams(3);
    const proxy = await serve(configFor([c], withCookie()));
    const valueFrom = async (upstream) => {
      await proxy.reload(configFor([upstream], withCookie()));
      return (await request(proxy.port)).headers['set-cookie'][0].split(';')[0];
    };
    const [removed, ours] = [await valueFrom(c), await valueFrom(a)];
    await proxy.reload(configFor([{ ...a.entry, drain: true }, b], withCookie()));
    for (const first of ['ringway=', 'ringway=foreign', removed]) {
      const { body, headers } = await request(proxy.port, { headers: { Cookie: `${first}; x=1; ${ours}` } });
      expect([body, headers['set-cookie']], first).toEqual(['a', undefined]);
    }
  });

  it('is renewed with the same value, once half of its maxAge has passed and no sooner', async () => {
    const proxy = await serve(configFor(await startUpstreams(2), withCookie({ maxAge: '100s' })));
    const began = Date.now();
    const clock = vi.spyOn(Date, 'now');
    onTestFinished(() => clock.mockRestore());
    const [browser, renewals, values] = [new Browser(), [], new Set()];
    for (const second of [0, 1, 49, 50, 51, 99, 140, 189, 190, 0]) {
      clock.mockReturnValue(began + second * 1000);
      const { headers } = await browser.visit(proxy.port);
      if (headers['set-cookie']) renewals.push(second);
      for (const line of headers['set-cookie'] ?? []) expect(line).toContain('; Max-Age=100;');
      values.add(browser.cookies.get('ringway'));
    }
    // The last is from a clock that was set back.
    expect([renewals, values.size]).toEqual([[0, 50, 140, 190, 0], 1]);
    expect(await proxy.metric('sessions_moved_total')).toBe(0);
  });

  it("is not kept from renewal by the stamp of another upstream's cookie", async () => {
    const proxy = await serve(configFor(await startUpstreams(1), withCookie({ maxAge: '1h' })));
    const browser = new Browser();
    await browser.visit(proxy.port);
    browser.cookies.set('ringway.at', browser.cookies.get('ringway.at').replace(/^.{6}/, 'others'));
    expect((await browser.visit(proxy.port)).headers['set-cookie']).toHaveLength(2);
  });

  it('can be partitioned, which makes it secure', async () => {
    const proxy = await serve(configFor(await startUpstreams(1), withCookie({ partitioned: true })));
    expect((await request(proxy.port)).headers['set-cookie'][0]).toMatch(/; Secure; Partitioned$/);
  });
});
