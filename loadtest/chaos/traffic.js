import { setTimeout as sleep } from 'node:timers/promises';
import { randomFrom } from '../random.js';
import { BREAKS, bePicky, breakHandshake } from './clients/handshakes.js';
import { sendPipelined } from './clients/pipelined.js';
import { sendPlain } from './clients/plain.js';
import { sendWebSocket } from './clients/websocket.js';
import { drawRequest, KINDS } from './requests.js';

const HUNG_MS = 30_000;
/** A client goes on to its next request after this long, or all of them would soon wait at one frozen upstream. */
const IMPATIENCE_MS = 400;
const MOST_OPEN_EACH = 3;
const HANDSHAKE_PAUSE_MS = 200;
const LATE_MS = 5;
const BACK_OFF = 20;
const MOST_BACK_OFF_MS = 2000;

/**
 * Sends every kind of request until `going()` is false. Each goes into `records` with its times and its outcome, and the
 * clients that only shake hands go into `picky` and `broken`.
 */
export async function sendTraffic(links, seed, phase, going, { records, picky, broken }) {
  async function send(kind, requests, way) {
    const hung = new AbortController();
    const timer = setTimeout(() => hung.abort(), HUNG_MS);
    const link = { ...way, signal: hung.signal };
    const secure = way !== links.plain;
    const began = Date.now();
    const outcomes =
      kind === 'pipelined'
        ? await sendPipelined(requests, link)
        : [await (kind === 'websocket' ? sendWebSocket : sendPlain)(requests[0], link)];
    clearTimeout(timer);
    for (const [at, { method, path, upload }] of requests.entries()) {
      const outcome = hung.signal.aborted ? { ...outcomes[at], result: 'hung' } : outcomes[at];
      records.push({ phase, kind, secure, method, path, uploaded: upload.size, began, ended: Date.now(), ...outcome });
    }
  }

  async function client(kind, name) {
    const random = randomFrom(`${seed} ${name}`);
    const open = new Set();
    for (let serial = 0, turn = 0; going(); await rest(KINDS[kind].pause)) {
      if (open.size >= MOST_OPEN_EACH) continue;
      const length = kind === 'pipelined' ? random.between(2, 8) : 1;
      const requests = Array.from({ length }, () => drawRequest(kind, random, `${name}-${serial++}`));
      const way = turn++ % 2 === 0 ? random.pick(links.secure) : links.plain;
      const sending = send(kind, requests, way).finally(() => open.delete(sending));
      open.add(sending);
      await Promise.race([sending, sleep(IMPATIENCE_MS)]);
    }
    await Promise.all(open);
  }

  async function repeat(outcomes, act) {
    for (; going(); await rest(HANDSHAKE_PAUSE_MS)) outcomes.push(await act(outcomes.length));
  }

  const random = randomFrom(`${seed} ${phase} picky`);
  const breaks = Object.keys(BREAKS);
  const clients = Object.entries(KINDS).flatMap(([kind, { clients }]) => Array(clients).fill(kind));
  await Promise.all([
    ...clients.map((kind, at) => client(kind, `${phase}-${at}`)),
    repeat(picky, () => bePicky(random, links)),
    repeat(broken, (turn) => breakHandshake(breaks[turn % breaks.length], links)),
  ]);
  links.closeIdle();
}

/** A late timer means a busy machine. Clients then ease off, or their own delays would set off the proxy's timeouts. */
async function rest(ms) {
  const due = performance.now() + ms + LATE_MS;
  await sleep(ms);
  await sleep(Math.min(BACK_OFF * Math.max(0, performance.now() - due), MOST_BACK_OFF_MS));
}
