// What a request looks like on the wire, and what its response must be.
import { checksum, contentOf } from './content.js';

export const SHORTAGE = '503 Service Unavailable: the proxy is short of descriptors\n';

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

/**
 * The outcome of a response, whole or not: `{ result: 'ok' | 'failed' | 'corrupt', detail }`. A failure has `refusal`
 * if it looks as a shortage makes one look.
 */
export function examine(request, { status, answers, length, pieces, complete }) {
  if (answers === undefined && status >= 400) {
    const text = Buffer.concat(pieces).toString('latin1', 0, 100);
    // The answer to HEAD has only the length of its text.
    const named =
      status === 503 && (request.method === 'HEAD' ? Number(length) === SHORTAGE.length : text === SHORTAGE);
    return { result: 'failed', detail: `${status} ${text.trim()}`, refusal: named ? '503' : undefined };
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

export function isClose({ code }) {
  return code === 'ECONNRESET' || code === 'EPIPE';
}

/** `unanswered` says that the connection was new, and that no byte of a response came. */
export function outcomeOfError(error, unanswered) {
  // Node's HTTP parser, `ws` and OpenSSL give their own codes to bytes that make no sense.
  const result = /^(HPE_|WS_ERR_|ERR_SSL_.*(BAD_RECORD|WRONG_VERSION))/.test(error.code) ? 'corrupt' : 'failed';
  return { result, detail: error.message, refusal: unanswered && isClose(error) ? 'close' : undefined };
}
