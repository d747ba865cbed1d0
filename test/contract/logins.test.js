// NTLM and Negotiate log in a connection, and not a request.
import { writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { Logins } from '../../src/pipeline/logins.js';
import { each, keys, request } from '../support/client.js';
import { ask, head, lines, ok, open, rawUpstream } from '../support/raw.js';
import { configFor, serve as serveRelay } from '../support/ringway.js';
import { accepts, freePort, startProcess, tempFolder, until } from '../support/system.js';
import { describeWith, findTool } from '../support/tools.js';
import { forEachPair } from './pairs.js';

const challenge = (value, ...fields) =>
  lines('HTTP/1.1 401 Unauthorized', `WWW-Authenticate: ${value}`, 'Content-Length: 0', ...fields);

/** "SCHEME hello" earns a challenge, and "SCHEME name" on the same connection then logs it in. */
async function authenticate(request, wire, { id }) {
  await wire.body(request);
  const [scheme, token] = request.fields.authorization?.split(/\s+/) ?? [];
  if (token === 'hello') {
    wire.challenged = true;
    return wire.send(challenge(`${scheme} nonce`));
  }
  if (token && wire.challenged) wire.user = token;
  wire.send(wire.user ? ok(wire.user, `X-Upstream: ${id}`) : challenge('Basic'));
}

async function logIn(port, user, { scheme = 'NTLM', first = [], second = first } = {}) {
  const client = open(port);
  await client.send(head('GET /', `Authorization: ${scheme} hello`, ...first)).message();
  const answer = await client.send(head('GET /', `authorization:${scheme}\t${user}`, ...second)).message();
  return Object.assign(client, { answer });
}

const servers = (count) => Promise.all(keys(count, 'u').map((id) => rawUpstream(id, authenticate)));

forEachPair(({ serve, fieldsOf }) => {
  const start = (upstreams, pool) => serve(configFor(upstreams, pool));

  it.each(['NTLM', 'Negotiate', 'nEgOtIaTe'])(
    'lends a %s login to nobody, and ends it with its client',
    async (scheme) => {
      const [upstream] = await servers(1);
      const { port } = await start([upstream]);
      const alice = await logIn(port, 'alice', { scheme });
      expect(alice.answer.body).toBe('alice');
      expect((await ask(port, head('GET /'))).status).toBe(401);
      expect((await alice.send(head('GET /')).message()).body).toBe('alice');
      const { wire } = upstream.requests[0];
      expect(wire.ended).toBe(false);
      alice.socket.destroy();
      await wire.rest();
      expect((await ask(port, head('GET /'))).status).toBe(401);
    },
  );

  it('closes it with its client in the middle of an exchange too', async () => {
    const upstream = await rawUpstream('a');
    const client = open((await start([upstream], { timeouts: { keepAlive: '1h' } })).port);
    client.send(head('GET /', 'Authorization: Negotiate ticket'));
    const server = await upstream.accept();
    await server.head();
    client.socket.resetAndDestroy();
    expect(await server.rest()).toBe('');
  });

  it('does not share a connection on which the upstream alone named the scheme', async () => {
    const upstream = await rawUpstream('a', (_request, wire) => wire.send(challenge('Basic realm="a", Negotiate')));
    const { port } = await start([upstream]);
    for (const _ of [1, 2, 3]) await ask(port, head('GET /'));
    expect(upstream.wires).toHaveLength(3);
  });

  it('goes on sharing under other schemes', async () => {
    const upstream = await rawUpstream('a', (_request, wire) => wire.send(challenge('Bearer realm="ntlm"')));
    const { port } = await start([upstream]);
    for (const value of ['Basic NTLM', 'Bearer x', 'NTLMX y'])
      await ask(port, head('GET /', `Authorization: ${value}`));
    expect(upstream.wires).toHaveLength(1);
  });

  it('keeps requests with no key on their login, whatever keepAlive says', async () => {
    const { port } = await start(await servers(3), { timeouts: { keepAlive: 0 } });
    const users = keys(6, 'user');
    const clients = await Promise.all(users.map((user) => logIn(port, user)));
    for (const _ of [1, 2, 3]) {
      const answers = await Promise.all(clients.map((client) => client.send(head('GET /')).message()));
      expect(answers.map(({ body }) => body)).toEqual(users);
    }
  });

  it('finishes a login where it began when the key changes, and then goes by the key again', async () => {
    const { port } = await start(await servers(3));
    const later = [];
    for (const key of keys(12)) {
      const client = await logIn(port, 'alice', { first: ['X-User: first'], second: [`X-User: ${key}`] });
      expect(client.answer.body).toBe('alice');
      later.push((await client.send(head('GET /', `X-User: ${key}`)).message()).status);
    }
    expect(new Set(later)).toEqual(new Set([200, 401]));
  });

  it('asks for a new login once the upstream has closed the old one', async () => {
    const [upstream] = await servers(1);
    const alice = await logIn((await start([upstream])).port, 'alice');
    upstream.wires[0].socket.destroy();
    expect((await alice.send(head('GET /')).message()).status).toBe(401);
  });

  it('keeps a login whose challenge comes before the end of an upload', async () => {
    const upstream = await rawUpstream('a');
    const proxy = await serve(configFor([upstream]));
    const client = open(proxy.port).send(`${head('POST /', 'Authorization: NTLM hello', 'Content-Length: 4')}ab`);
    const server = await upstream.accept();
    await server.head();
    server.send(challenge('NTLM nonce'));
    await expect.poll(() => proxy.metric('requests_total', { code: 401 })).toBe(1);
    client.send('cd');
    expect(await server.take(4)).toBe('abcd');
    expect(fieldsOf(await client.message())).not.toHaveProperty('connection');
    client.send(head('GET /next', 'Authorization: NTLM alice'));
    expect((await server.head()).target).toBe('/next');
  });

  it('keeps a login whose challenge comes in place of a 100', async () => {
    const upstream = await rawUpstream('a');
    const client = open((await serve(configFor([upstream]))).port);
    client.send(head('POST /', 'Authorization: NTLM hello', 'Content-Length: 4', 'Expect: 100-continue'));
    const server = await upstream.accept();
    await server.head();
    server.send(challenge('NTLM nonce'));
    expect((await client.head()).status).toBe(100);
    client.send('abcd');
    expect(await server.take(4)).toBe('abcd');
    expect(fieldsOf(await client.message())).not.toHaveProperty('connection');
    client.send(head('GET /next', 'Authorization: NTLM alice'));
    expect((await server.head()).target).toBe('/next');
  });

  it.each([
    ['the upstream then closes', (wire) => wire.end(challenge('NTLM nonce'))],
    [
      'it is too large to hold',
      (wire) => wire.send(challenge('NTLM nonce').replace(': 0', ': 500000') + 'x'.repeat(5e5)),
    ],
  ])('passes such a challenge on if %s', async (_case, answer) => {
    const upstream = await rawUpstream('a', (_request, wire) => answer(wire));
    const { port } = await serve(configFor([upstream]));
    expect((await ask(port, `${head('POST /', 'Authorization: NTLM hello', 'Content-Length: 4')}ab`)).status).toBe(401);
  });
});

it('keeps logins apart when a request goes to several replicas', async () => {
  const { port } = await serveRelay(
    configFor(await servers(2), { key: 'path', replicas: { count: 2, readQuorum: 2 } }),
  );
  expect((await logIn(port, 'alice')).answer.body).toBe('alice');
  expect((await ask(port, head('GET /'))).status).toBe(401);
});

const MODULES = '/usr/lib/apache2/modules';
const NEEDED = ['apache2', 'curl', `${MODULES}/mod_auth_gssapi.so`, '/etc/gss/mech.d/mech.ntlmssp.conf'];

function usersFile(users, folder) {
  const file = join(folder, users[0]);
  writeFileSync(file, users.map((user) => `TEST:${user}:secret-${user}\n`).join(''));
  return file;
}

async function startApache(users) {
  const [port, folder] = [await freePort(), tempFolder()];
  const modules = ['mpm_event', 'authn_core', 'authz_core', 'authz_user', 'headers', 'auth_gssapi'];
  writeFileSync(join(folder, 'page'), 'private');
  writeFileSync(
    join(folder, 'httpd.conf'),
    `${modules.map((name) => `LoadModule ${name}_module ${MODULES}/mod_${name}.so`).join('\n')}
    ${process.getuid() === 0 ? 'User nobody\nGroup nogroup' : ''}
    ServerName localhost
    Listen 127.0.0.1:${port}
    PidFile ${folder}/pid
    ErrorLog ${folder}/errors
    DocumentRoot ${folder}
    KeepAliveTimeout 60
    <Location />
      AuthType GSSAPI
      AuthName test
      GssapiAllowedMech ntlmssp
      GssapiConnectionBound On
      Require valid-user
      Header set X-Login "expr=%{REMOTE_USER}"
    </Location>\n`,
  );
  const env = { NTLM_USER_FILE: usersFile(users, folder) };
  startProcess(findTool('apache2'), ['-X', '-d', folder, '-f', join(folder, 'httpd.conf')], { env });
  await until(() => accepts(port));
  return `127.0.0.1:${port}`;
}

describeWith(NEEDED, 'Apache with mod_auth_gssapi', () => {
  forEachPair(({ serve }) => {
    it('logs in 40 of 40, and lets no stranger in', async () => {
      const [users, folder] = [keys(40, 'user'), tempFolder()];
      const { port } = await serve(configFor([await startApache(users), await startApache(users)]));
      const url = `http://127.0.0.1:${port}/page`;
      const agent = new Agent({ keepAlive: true });
      onTestFinished(() => agent.destroy());
      const visit = async (user) => {
        const report = ['-q', '-s', '--noproxy', '*', '-w', ' %header{x-login}\n'];
        const env = { NTLM_USER_FILE: usersFile([user], folder) };
        const curl = startProcess(findTool('curl'), [...report, '--negotiate', '-u', ':', url, url], { env });
        await curl.exited;
        return [curl.stdout, (await request(port, { path: '/page', agent })).status];
      };
      expect(await each(users, visit, 8)).toEqual(users.map((user) => [`private TEST\\${user}\n`.repeat(2), 401]));
    });
  });
});

it('a client keeps the 16 connections that it used last', () => {
  const [logins, closed] = [new Logins(), []];
  const keep = (upstream) => logins.keep(upstream, logins.take(upstream) ?? { destroy: () => closed.push(upstream) });
  for (const upstream of [...keys(16, 'u'), keys(1, 'u')[0], 'late', 'later']) keep(upstream);
  expect(closed).toEqual(keys(3, 'u').slice(1));
});
