import { examine, fieldsOf, isClose, targetOf, uploadOf } from '../messages.js';

/** Sends the requests in one write, and resolves with an outcome for each. Every response has a length. */
export async function sendPipelined(requests, { connect, signal }) {
  const socket = connect();
  const pieces = [];
  let error;
  signal.addEventListener('abort', () => socket.destroy());
  socket.write(Buffer.concat(requests.flatMap((request) => encode(request, request === requests.at(-1)))));
  socket.on('data', (piece) => pieces.push(piece));
  // An error shows as responses that are missing.
  await new Promise((resolve) => socket.on('error', (cause) => (error = cause)).on('close', resolve));
  const refusal = pieces.length === 0 && (!error || isClose(error)) ? 'close' : undefined;

  let rest = Buffer.concat(pieces);
  let closedByFailure = false;
  return requests.map((request) => {
    const end = rest.indexOf('\r\n\r\n');
    if (end < 0) {
      const outcome = {
        result: closedByFailure ? 'stranded' : 'failed',
        detail: error?.message ?? 'no response',
        refusal,
      };
      closedByFailure = true;
      return outcome;
    }
    const head = rest.toString('latin1', 0, end);
    const field = (name) => head.match(new RegExp(`^${name}: (.*)`, 'im'))?.[1];
    const length = request.method === 'HEAD' ? 0 : Number(field('content-length'));
    const body = rest.subarray(end + 4, end + 4 + length);
    const complete = body.length === length;
    const status = Number(head.match(/^HTTP\/1\.1 (\d{3}) /)?.[1]);
    rest = rest.subarray(end + 4 + length);
    closedByFailure = !complete || (status !== 200 && field('connection') === 'close');
    if (request === requests.at(-1) && rest.length > 0) return { result: 'corrupt', detail: 'bytes after the end' };
    const fields = { answers: field('x-answers'), length: field('content-length') };
    return examine(request, { status, ...fields, pieces: [body], complete });
  });
}

function encode(request, last) {
  const fields = { host: 'chaos.test', ...fieldsOf(request), ...(last && { connection: 'close' }) };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  return [Buffer.from(`${request.method} ${targetOf(request)} HTTP/1.1\r\n${lines.join('')}\r\n`), uploadOf(request)];
}
