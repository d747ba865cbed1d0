import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { isUnexpanded } from '../config/unexpanded.js';
import { HttpError } from '../http/errors.js';

/** Throws unless the request may use the API. `changes` says that it would change something. */
export function authorize(request: IncomingMessage, token: string | undefined, changes: boolean): void {
  const { host = '', origin, 'sec-fetch-site': site } = request.headers;
  // Behind an ingress Host may have been rewritten, so the browser's own word comes first.
  const foreign = site ? site !== 'same-origin' && site !== 'none' : origin !== undefined && hostOf(origin) !== host;
  if (foreign) throw new HttpError(403, 'the API cannot be used from a page of another origin');
  if (token !== undefined) {
    if (!hasToken(request, token)) throw new HttpError(401, 'send admin.token as "Authorization: Bearer TOKEN"');
  } else if (changes) {
    throw new HttpError(403, 'nothing can be changed until admin.token is set');
  } else if (!isPrivateName(host)) {
    throw new HttpError(403, 'without admin.token, use an IP address, localhost or a cluster-internal name');
  }
}

export function hasToken({ headers }: IncomingMessage, token: string): boolean {
  // Anyone could guess a variable's name.
  if (isUnexpanded(token)) return false;
  // Node reads fields as Latin-1. Digests have one length, so the comparison does not reveal the token's.
  const given = Buffer.from(/^Bearer +(.*)$/i.exec(headers.authorization ?? '')?.[1] ?? '', 'latin1');
  const [a, b] = [given, Buffer.from(token)].map((bytes) => createHash('sha256').update(bytes).digest());
  return timingSafeEqual(a, b);
}

function hostOf(origin: string): string | undefined {
  return URL.canParse(origin) ? new URL(origin).host : undefined;
}

/** A name that nobody can register. With any other, a web page could point its own name here and become same-origin. */
function isPrivateName(host: string): boolean {
  const name = host.replace(/:\d+$/, '').toLowerCase();
  return isIP(name.replace(/^\[|\]$/g, '')) !== 0 || /^[^.]*$|\.(localhost|svc|cluster\.local|internal)$/.test(name);
}
