import { Agent } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { randomFrom } from '../random.js';
import { sendPipelined } from './clients/pipelined.js';
import { sendPlain } from './clients/plain.js';
import { sendWebSocket } from './clients/websocket.js';
import { drawRequest, KINDS } from './requests.js';

const HUNG_MS = 30_000;
/** A client goes on to its next request after this long, or all of them would soon wait at one frozen upstream. */
const IMPATIENCE_MS = 400;
const MOST_OPEN_EACH = 3;
const LATE_MS = 5;
const BACK_OFF = 20;
const MOST_BACK_OFF_MS = 2000;

/** Sends every kind of request until `going()` is false. Resolves with each request, its times and its outcome. */
export async function sendTraffic(address, seed, phase, going) {
  const agent = new Agent({ keepAlive: true });
  const records = [];

  async function send(kind, requests) {
    const hung = new AbortController();
    const timer = setTimeout(() => hung.abort(), HUNG_MS);
    const link = { address, agent, signal: hung.signal };
    const began = Date.now();
    const outcomes =
      kind === 'pipelined'
        ? await sendPipelined(requests, link)
        : [await (kind === 'websocket' ? sendWebSocket : sendPlain)(requests[0], link)];
    clearTimeout(timer);
    for (const [at, { method, path, upload }] of requests.entries()) {
      const outcome = hung.signal.aborted ? { ...outcomes[at], result: 'hung' } : outcomes[at];
      records.push({ phase, kind, method, path, uploaded: upload.size, began, ended: Date.now(), ...outcome });
    }
  }

  async function client(kind, name) {
    const random = randomFrom(`${seed} ${name}`);
    const open = new Set();
    for (let serial = 0; going(); await rest(KINDS[kind].pause)) {
      if (open.size >= MOST_OPEN_EACH) continue;
      const length = kind === 'pipelined' ? random.between(2, 8) : 1;
      const requests = Array.from({ length }, () => drawRequest(kind, random, `${name}-${serial++}`));
      const sending = send(kind, requests).finally(() => open.delete(sending));
      open.add(sending);
      await Promise.race([sending, sleep(IMPATIENCE_MS)]);
    }
    await Promise.all(open);
  }

  const clients = Object.entries(KINDS).flatMap(([kind, { clients }]) => Array(clients).fill(kind));
  await Promise.all(clients.map((kind, at) => client(kind, `${phase}-${at}`)));
  agent.destroy();
  return records;
}

/** A late timer means a busy machine. Clients then ease off, or their own delays would set off the proxy's timeouts. */
async function rest(ms) {
  const due = performance.now() + ms + LATE_MS;
  await sleep(ms);
  await sleep(Math.min(BACK_OFF * Math.max(0, performance.now() - due), MOST_BACK_OFF_MS));
}
