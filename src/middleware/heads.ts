// Between node:http's messages and the scanner's heads.
import type { IncomingMessage, OutgoingMessage } from 'node:http';
import type { Head } from '../http/head.js';

/** Reads a head that node:http has parsed. Trailers are not relayed, so neither is their announcement. */
export function scan(head: Head, firstLine: string, { rawHeaders }: IncomingMessage): void {
  let text = `${firstLine}\r\n`;
  for (let at = 0; at < rawHeaders.length; at += 2) text += `${rawHeaders[at]}: ${rawHeaders[at + 1]}\r\n`;
  const bytes = Buffer.from(`${text}\r\n`, 'latin1');
  head.read(bytes, 0, bytes.length);
  head.remove('Trailer');
}

/** Gives `message` the fields of a written head, in place of any it has but cookies. Returns the head's first line. */
export function setFields(message: OutgoingMessage, text: string): string {
  const [firstLine, ...lines] = text.split('\r\n').slice(0, -2);
  const fields = lines.map((line) => {
    const name = line.slice(0, line.indexOf(':'));
    return { name, lower: name.toLowerCase(), value: line.slice(name.length + 1).replace(/^[ \t]+/, '') };
  });
  // Once node:http has seen a length, it reads Content-Disposition as UTF-8, and a letter can come out as a line end.
  fields.sort((a, b) => Number(a.lower === 'content-length') - Number(b.lower === 'content-length'));
  if (message.hasHeader('Content-Length')) message.removeHeader('Content-Length');
  // Appending would change the application's own list, which it may share between requests.
  const cookies = message.getHeader('Set-Cookie');
  if (Array.isArray(cookies)) message.setHeader('Set-Cookie', [...cookies]);
  const seen = new Set(['set-cookie']);
  for (const { name, lower, value } of fields) {
    if (seen.has(lower)) message.appendHeader(name, value);
    else message.setHeader(name, value);
    seen.add(lower);
  }
  return firstLine;
}
