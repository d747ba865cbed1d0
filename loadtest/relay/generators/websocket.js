// Keeps one message in flight on each WebSocket; an echo counts as a request. The argument is the job, as JSON.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { requestFor, withKey } from '../request.js';
import { Latencies } from './latencies.js';

const { work, url, seconds } = JSON.parse(process.argv[2]);
const message = Buffer.alloc(work.responseBytes, 'x');
const errors = { socket: 0, echo: 0 };

async function open(_, index) {
  const { path, headers } = withKey(requestFor(work), index);
  // A mask of zeros spares both ends the masking, and is all the same to a proxy.
  const socket = new WebSocket(url + path, { headers, perMessageDeflate: false, generateMask: (mask) => mask.fill(0) });
  await once(socket, 'open');
  return socket.on('close', () => errors.socket++);
}

const sockets = await Promise.all(Array.from({ length: work.connections }, open));
const latencies = new Latencies();
for (const socket of sockets) {
  let sentAt;
  const send = () => {
    sentAt = performance.now();
    socket.send(message);
  };
  socket.on('message', (echo) => {
    latencies.record(performance.now() - sentAt);
    if (!message.equals(echo)) errors.echo++;
    send();
  });
  send();
}
await sleep(seconds * 1000);
latencies.print(errors);
process.exit();
