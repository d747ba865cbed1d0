// The proxy's resident memory: with idle connections, through a long transfer, and through a flood of distinct keys.
import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { program } from 'commander';
import { namesIn, wholeNumber } from './options.js';
import { describeMachine } from './output.js';
import { nginxServer } from './relay/nginx.js';
import { PEERS } from './relay/peers.js';
import { residentBytes } from './relay/proc.js';
import { KEY_COOKIE, KEY_MARK, requestText } from './relay/request.js';
import { Rig } from './relay/rig.js';
import { WORKLOADS } from './relay/workloads.js';

const IDLE_CONNECTIONS = 10_000;
const TRANSFER_BYTES = 5e9;
const PIPELINE = 100;
/** The whole body of the origin's small response. It occurs nowhere in a head. */
const MARK = '~';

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

function open(port) {
  const socket = connect(port, '127.0.0.1');
  return socket.on('timeout', () => socket.destroy(new Error('no answer')));
}

async function sendKeys(port, first, count) {
  const sockets = Array.from({ length: 16 }, () => open(port));
  let next = first;
  const request = () => `GET / HTTP/1.1\r\nHost: a\r\nCookie: ${KEY_COOKIE}=${next++}\r\n\r\n`;
  const lane = async (socket) => {
    while (next < first + count) await exchange(socket, Array.from({ length: PIPELINE }, request).join(''), PIPELINE);
    socket.destroy();
  };
  await Promise.all(sockets.map(lane));
}

const CASES = {
  async idle({ port, resident }) {
    const [before, sockets] = [resident(), []];
    const request = requestText(WORKLOADS.small, `http://127.0.0.1:${port}`).replace(KEY_MARK, '1');
    while (sockets.length < IDLE_CONNECTIONS) {
      const batch = Array.from({ length: 50 }, () => open(port));
      await Promise.all(batch.map((socket) => exchange(socket, request, 1)));
      sockets.push(...batch);
    }
    await sleep(2000);
    const after = resident();
    for (const socket of sockets) socket.destroy();
    const each = ((after - before) / IDLE_CONNECTIONS / 1000).toFixed(1);
    return `${IDLE_CONNECTIONS} idle connections, each after a request: ${megabytes(before)} to ${megabytes(after)} MB, ${each} KB each`;
  },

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

  async keys({ port, resident }, { millions }) {
    const samples = [resident()];
    for (let million = 1; million <= millions; million++) {
      await sendKeys(port, million * 1e6, 1e6);
      samples.push(resident());
    }
    return `MB before, and after each of ${millions} million distinct keys: ${samples.map(megabytes).join(' ')}`;
  },
};

const options = program
  .option('--cases <names>', 'cases, separated by commas', namesIn(CASES), Object.keys(CASES))
  .option('--millions <count>', 'distinct keys, in millions', wholeNumber, 10)
  .parse()
  .opts();

console.log(describeMachine());
for (const name of options.cases) {
  const rig = new Rig();
  const [origin, port, large] = [await rig.port(), await rig.port(), rig.write('large', '')];
  truncateSync(large, TRANSFER_BYTES);
  const locations = `location / { return 200 "${MARK}"; } location = /large { sendfile on; alias ${large}; }`;
  await rig.serve('load', origin, nginxServer(rig, `server { listen 127.0.0.1:${origin}; ${locations} }`));
  const pid = await rig.serve(
    'proxy',
    port,
    PEERS.ringway(rig, { work: WORKLOADS.small, port, upstreams: [`127.0.0.1:${origin}`] }),
  );
  await sendKeys(port, 0, 20_000);
  console.log(await CASES[name]({ port, resident: () => residentBytes(pid) }, options));
  rig.close();
}
