// Clients that only shake hands: picky ones, and ones that break the handshake.
import { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import { NAMES } from '../certificates.js';
import { VERSIONS } from '../links.js';
import { isClose } from '../messages.js';

/** Less than `limits.headTimeout`, which would close a forgotten connection too. */
const CLOSE_MS = 8000;
const SIGNATURES = { rsa: 'rsa_pss_rsae_sha256:rsa_pkcs1_sha256', ec: 'ecdsa_secp256r1_sha256' };
/** The proxy answers this itself. */
export const OWN_ANSWER = 'OPTIONS /own HTTP/1.1\r\nHost: chaos.test\r\nMax-Forwards: 0\r\n';

/** For each: what the client does, and the cause under which the proxy must count it. */
export const BREAKS = {
  'plain HTTP': { cause: 'not_tls', act: (bare) => bare.write(`${OWN_ANSWER}\r\n`) },
  'half a hello': { cause: 'closed', act: (bare) => bare.end(Buffer.from('1603010200010001fc0303', 'hex')) },
  'unknown protocol': { cause: 'alpn', act: (bare, ca) => tlsOver(bare, { ca, ALPNProtocols: ['chaos'] }) },
  'no shared cipher': {
    cause: 'cipher',
    act: (bare, ca) => tlsOver(bare, { ca, maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-CAMELLIA128-SHA256' }),
  },
  'damaged record': {
    act(bare, ca) {
      const record = Buffer.concat([Buffer.from('1703030020', 'hex'), Buffer.alloc(32)]);
      tlsOver(bare, { ca, maxVersion: 'TLSv1.2' }).on('secureConnect', () => bare.write(record));
    },
  },
};

/** Whatever becomes of TLS, `bare` stays open, so that it is for the proxy to close it. */
function tlsOver(bare, options) {
  const socket = new Duplex({ read() {}, write: (bytes, _encoding, done) => bare.write(bytes, () => done()) });
  bare.on('data', (bytes) => socket.push(bytes)).on('close', () => socket.destroy());
  return connect({ ...options, socket, servername: NAMES[0] }).on('error', () => {});
}

export async function breakHandshake(how, links) {
  const began = Date.now();
  const bare = links.bare().resume();
  BREAKS[how].act(bare, links.ca);
  const { hung } = await endOf(bare);
  return { how, began, ended: Date.now(), hung };
}

/** Connects as a client that can use one kind of key, and then again with the session that it was given. */
export async function bePicky(random, links) {
  const [name, kind, maxVersion] = [NAMES, Object.keys(SIGNATURES), VERSIONS].map(random.pick);
  const options = { ca: links.ca, maxVersion, sigalgs: SIGNATURES[kind] };
  const began = Date.now();
  const first = await visit(links.shakeHands(name, options));
  const second = first.answered ? await visit(links.shakeHands(name, { ...options, session: first.session })) : first;
  const { answered, resumed, hung, error } = second;
  const closed = !answered && !hung && (error === undefined || isClose(error));
  return { name, kind, maxVersion, began, ended: Date.now(), answered, resumed, hung, closed, error: error?.code };
}

async function visit(socket) {
  const seen = { answered: false };
  socket.on('session', (session) => Object.assign(seen, { session }));
  socket.once('data', () => Object.assign(seen, { answered: true, resumed: socket.isSessionReused() }));
  socket.write(`${OWN_ANSWER}Connection: close\r\n\r\n`);
  return Object.assign(seen, await endOf(socket));
}

async function endOf(socket) {
  const end = { hung: false };
  const timer = setTimeout(() => {
    end.hung = true;
    socket.destroy();
  }, CLOSE_MS);
  await new Promise((resolve) => socket.on('error', (error) => Object.assign(end, { error })).on('close', resolve));
  clearTimeout(timer);
  return end;
}
