import { WebSocket } from 'ws';
import { checksum, contentOf } from '../content.js';
import { examine, fieldsOf, outcomeOfError, targetOf } from '../messages.js';

const PAUSE_MS = 20;

/** Opens a tunnel, has each message echoed in turn, and resolves with the outcome. */
export function sendWebSocket(request, { connect, signal }) {
  const { path, messages } = request;
  let heard = false;
  const createConnection = () => connect().once('data', () => (heard = true));
  const socket = new WebSocket(`ws://chaos.test${targetOf(request)}`, { headers: fieldsOf(request), createConnection });
  const message = (at) => contentOf(`message ${at} ${path}`, messages[at] ?? 0);
  let echoed = 0;
  const next = () => (echoed < messages.length ? socket.send(message(echoed)) : socket.close(1000));
  signal.addEventListener('abort', () => socket.terminate());

  return new Promise((resolve) => {
    let trouble;
    socket.on('open', next);
    socket.on('message', (echo) => {
      if (checksum([echo]) === checksum([path, message(echoed++)])) {
        setTimeout(next, PAUSE_MS);
      } else {
        trouble ??= { result: 'corrupt', detail: `wrong checksum on echo ${echoed}` };
        socket.terminate();
      }
    });
    socket.on('unexpected-response', (_request, response) => {
      const pieces = [];
      response.on('data', (piece) => pieces.push(piece));
      response.on('close', () => {
        trouble ??= examine(request, { status: response.statusCode, pieces });
        socket.terminate();
      });
    });
    socket.on('error', (error) => {
      trouble ??= outcomeOfError(error, !heard);
    });
    socket.on('close', (code) => {
      const whole = code === 1000 && echoed === messages.length;
      resolve(trouble ?? (whole ? { result: 'ok' } : { result: 'failed', detail: `closed after ${echoed} echoes` }));
    });
  });
}
