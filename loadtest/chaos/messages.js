// What a request looks like on the wire, and what its response must be.
import { checksum, contentOf } from './content.js';

/** The latest affinity cookie of each key. */
const cookies = new Map();

export function targetOf({ path, key }) {
  return `${path}?key=${key}`;
}

export function fieldsOf({ key, reply = {}, upload }) {
  return {
    'x-key': key,
    cookie: [`sid=${key}`, cookies.get(key) ?? []].flat().join('; '),
    'x-reply': JSON.stringify(reply),
    ...(upload.chunked ? { 'transfer-encoding': 'chunked' } : { 'content-length': upload.size }),
  };
}

export function uploadOf({ path, upload }) {
  return contentOf(`request ${path}`, upload.size);
}

export function keepCookie({ key }, setCookie) {
  if (setCookie) cookies.set(key, `${setCookie}`.split(';')[0]);
}

/** The outcome of a response, whole or not: `{ result: 'ok' | 'failed' | 'corrupt', detail }`. */
export function examine(request, { status, answers, pieces, complete }) {
  if (answers === undefined && status >= 400) {
    return { result: 'failed', detail: `${status} ${Buffer.concat(pieces).toString('latin1', 0, 100).trim()}` };
  }
  const asked = `${request.method} ${request.path} ${checksum([uploadOf(request)])}`;
  if (status !== 200 || answers !== asked) return { result: 'corrupt', detail: `${status} for ${answers}` };
  const size = request.method === 'HEAD' ? 0 : request.reply.size;
  const got = pieces.reduce((sum, piece) => sum + piece.length, 0);
  const expected = contentOf(`response ${request.path}`, complete ? size : Math.min(size, got));
  if (checksum(pieces) !== checksum([expected])) {
    return { result: 'corrupt', detail: `wrong checksum over ${got} of ${size} bytes` };
  }
  return complete ? { result: 'ok' } : { result: 'failed', detail: `cut after ${got} of ${size} bytes` };
}

/** Node's HTTP parser and `ws` give their own codes to bytes that make no sense. */
export function outcomeOfError(error) {
  return { result: /^(HPE_|WS_ERR_)/.test(error.code) ? 'corrupt' : 'failed', detail: error.message };
}
