import { STATUS_CODES } from 'node:http';
import { latin1 } from './bytes.js';
import { type ResponseHead, responseHeadOf } from './response-head.js';

/** A response of the proxy's own. `text` is never taken from a request. */
export function answerOf(status: number, text: string): { head: ResponseHead; body: Buffer } {
  const line = `${status} ${STATUS_CODES[status]}`;
  const body = latin1(text === '' ? '' : `${line}: ${text}\n`);
  const fields = `Content-Type: text/plain\r\nContent-Length: ${body.length}\r\nCache-Control: no-store\r\n`;
  return { head: responseHeadOf(`HTTP/1.1 ${line}\r\n${fields}\r\n`), body };
}
