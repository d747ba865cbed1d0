// The proxy's resident memory: with idle and stalled connections, through a long transfer, and through a flood of distinct keys.
import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls, createSecureContext } from 'node:tls';
import { Option, program } from 'commander';
import { namesIn, wholeNumber } from './options.js';
import { describeMachine } from './output.js';
import { nginxServer } from './relay/nginx.js';
import { PEERS, ringway } from './relay/peers.js';
import { residentBytes } from './relay/proc.js';
import { KEY_COOKIE, KEY_MARK, requestText } from './relay/request.js';
import { Rig } from './relay/rig.js';
import { WORKLOADS } from './relay/workloads.js';

/** More would use up the kernel's memory for TCP, of which each takes megabytes on loopback. */
const STALLED_DOWNLOADS = 300;
const SETTLE_MS = 5000;
const TRANSFER_BYTES = 5e9;
const PIPELINE = 100;
/** The whole body of the origin's small response. It occurs nowhere in a head. */
const MARK = '~';

const secureContext = createSecureContext();
const megabytes = (bytes) => (bytes / 1e6).toFixed(0);

/** Sends requests on a connection, and resolves once all have been answered. */
function exchange(socket, text, count) {
  return new Promise((resolve, reject) => {
    let left = count;
    const onData = (bytes) => {
      for (let at = bytes.indexOf(MARK); at >= 0; at = bytes.indexOf(MARK, at + 1)) left--;
      if (left > 0) return;
      socket.off('data', onData).off('close', reject).off('error', reject).setTimeout(0);
      resolve();
    };
    socket.on('data', onData).on('close', reject).on('error', reject).setTimeout(30_000).write(text);
  });
}

function open({ port, tls }) {
  const target = { host: '127.0.0.1', port };
  const socket = tls ? connectTls({ ...target, secureContext, rejectUnauthorized: false }) : connect(target);
  return socket.on('timeout', () => socket.destroy(new Error('no answer')));
}

/** Opens connections, 50 at a time, and does `act` on each. Reports what each adds. */
async function crowd(proxy, count, what, act) {
  const [before, sockets] = [proxy.resident(), []];
  while (sockets.length < count) {
    const batch = Array.from({ length: 50 }, () => open(proxy));
    await Promise.all(batch.map(act));
    sockets.push(...batch);
  }
  await sleep(SETTLE_MS);
  const after = proxy.resident();
  if (sockets.some(({ destroyed }) => destroyed)) throw new Error('the proxy closed a connection');
  for (const socket of sockets) socket.destroy();
  const each = ((after - before) / count / 1024).toFixed(1);
  return `${count} ${what}: ${megabytes(before)} to ${megabytes(after)} MB, ${each} KiB each`;
}

function idle(count, what) {
  const request = requestText(WORKLOADS.small, 'http://127.0.0.1').replace(KEY_MARK, '1');
  return (proxy) => crowd(proxy, count, `${what}, each after a request`, (socket) => exchange(socket, request, 1));
}

function stalled(what) {
  const begin = (socket) => {
    socket.write('GET /large HTTP/1.1\r\nHost: a\r\n\r\n');
    return once(socket, 'readable');
  };
  return (proxy) => crowd(proxy, STALLED_DOWNLOADS, what, begin);
}

async function sendKeys(proxy, first, count) {
  const sockets = Array.from({ length: 16 }, () => open(proxy));
  let next = first;
  const request = () => `GET / HTTP/1.1\r\nHost: a\r\nCookie: ${KEY_COOKIE}=${next++}\r\n\r\n`;
  const lane = async (socket) => {
    while (next < first + count) await exchange(socket, Array.from({ length: PIPELINE }, request).join(''), PIPELINE);
    socket.destroy();
  };
  await Promise.all(sockets.map(lane));
}

const CASES = {
  idle: idle(10_000, 'idle connections'),
  'idle-tls': idle(4000, 'idle TLS connections'),
  stalled: stalled('stalled downloads'),
  'stalled-tls': stalled('stalled TLS downloads'),

  async transfer({ port, resident }) {
    const [response] = await once(
      get(`http://127.0.0.1:${port}/large`, { signal: AbortSignal.timeout(600_000) }),
      'response',
    );
    const samples = [resident()];
    let received = 0;
    for await (const { length } of response) {
      received += length;
      if (received >= (samples.length * TRANSFER_BYTES) / 10) samples.push(resident());
    }
    if (received !== TRANSFER_BYTES) throw new Error(`only ${received} bytes arrived`);
    return `MB before, and at each tenth of, a 5 GB download: ${samples.map(megabytes).join(' ')}`;
  },

  async keys(proxy, { millions }) {
    const { resident } = proxy;
    const samples = [resident()];
    for (let million = 1; million <= millions; million++) {
      await sendKeys(proxy, million * 1e6, 1e6);
      samples.push(resident());
    }
    return `MB before, and after each of ${millions} million distinct keys: ${samples.map(megabytes).join(' ')}`;
  },
};

const options = program
  .option('--cases <names>', 'cases, separated by commas', namesIn(CASES), Object.keys(CASES))
  .option('--millions <count>', 'distinct keys, in millions', wholeNumber, 10)
  .addOption(new Option('--peer <name>', 'the proxy').choices(Object.keys(PEERS)).default('ringway'))
  .option('--cli <path>', "another build's dist/cli.js, in its place")
  .parse()
  .opts();

console.log(describeMachine());
for (const name of options.cases) {
  const rig = new Rig();
  const [origin, port, large] = [await rig.port(), await rig.port(), rig.write('large', '')];
  truncateSync(large, TRANSFER_BYTES);
  const locations = `location / { return 200 "${MARK}"; } location = /large { sendfile on; alias ${large}; }`;
  await rig.serve('load', origin, nginxServer(rig, `server { listen 127.0.0.1:${origin}; ${locations} }`));
  const tls = name.endsWith('-tls') || undefined;
  const setup = { work: { ...WORKLOADS.small, tls }, port, upstreams: [`127.0.0.1:${origin}`] };
  const pid = await rig.serve(
    'proxy',
    port,
    (options.cli ? ringway(resolve(options.cli)) : PEERS[options.peer])(rig, setup),
  );
  const proxy = { port, tls, resident: () => residentBytes(pid) };
  await sendKeys(proxy, 0, 20_000);
  console.log(await CASES[name](proxy, options));
  rig.close();
}
