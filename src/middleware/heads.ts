// Between node:http's messages and the scanner's heads, so that keys and field rules are the standalone proxy's.
import type { IncomingMessage } from 'node:http';
import { type Sender, type Writer, writeRequestHead, writeResponseHead } from '../http/forward.js';
import type { Head } from '../http/head.js';
import { RequestHead } from '../http/request-head.js';
import { ResponseHead } from '../http/response-head.js';

type Fields = Record<string, string | string[]>;

/** The host's server has already answered `Expect`, and trailers are not relayed. */
const NOT_RELAYED = new Set(['expect', 'trailer']);

/** Express takes the mount path off `url`, and keeps the whole in `originalUrl`. */
export function scanRequest(request: IncomingMessage & { originalUrl?: string }): RequestHead {
  const line = `${request.method} ${request.originalUrl ?? request.url} HTTP/${request.httpVersion}`;
  return scan(new RequestHead(), line, request);
}

export function scanResponse(response: IncomingMessage, method: string): ResponseHead {
  const head = new ResponseHead();
  head.answersHead = method === 'HEAD';
  return scan(head, `HTTP/${response.httpVersion} ${response.statusCode} ${response.statusMessage}`, response);
}

export function forwardedRequest(head: RequestHead, sender: Sender, host: string): { path: string; fields: Fields } {
  const text = written((out) => writeRequestHead(out, head, sender, host));
  return { path: text.split(' ', 2)[1], fields: fieldsOf(text) };
}

export function forwardedResponse(head: ResponseHead): string {
  return written((out) => writeResponseHead(out, head, false, ''));
}

/** A repeated field becomes a list, under its first spelling. */
export function fieldsOf(head: string): Fields {
  const fields = new Map<string, [string, string[]]>();
  for (const line of head.split('\r\n').slice(1, -2)) {
    const name = line.slice(0, line.indexOf(':'));
    const lower = name.toLowerCase();
    if (NOT_RELAYED.has(lower)) continue;
    if (!fields.has(lower)) fields.set(lower, [name, []]);
    fields.get(lower)?.[1].push(line.slice(name.length + 1).replace(/^[ \t]+/, ''));
  }
  return Object.fromEntries([...fields.values()].map(([name, list]) => [name, list.length > 1 ? list : list[0]]));
}

function scan<Kind extends Head>(head: Kind, firstLine: string, { rawHeaders }: IncomingMessage): Kind {
  let text = `${firstLine}\r\n`;
  for (let at = 0; at < rawHeaders.length; at += 2) text += `${rawHeaders[at]}: ${rawHeaders[at + 1]}\r\n`;
  const bytes = Buffer.from(`${text}\r\n`, 'latin1');
  head.read(bytes, 0, bytes.length);
  return head;
}

function written(write: (out: Writer) => void): string {
  const parts: string[] = [];
  write({
    put: (bytes, start, end) => parts.push(bytes.toString('latin1', start, end)),
    text: (text) => parts.push(text),
  });
  return parts.join('');
}
