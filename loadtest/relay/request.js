// The request that every generator sends.

import { cookieValue } from '../../dist/routing/affinity/cookie-value.js';

export const AFFINITY = { secret: 'only for the benchmark' };
export const KEY_COOKIE = 'sid';
/** Stands where a generator puts each request's key, as 16 digits. */
export const KEY_MARK = '@KEY@';

const BROWSER_FIELDS = {
  'User-Agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/130.0.0.0 Safari/537.36',
  Accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8',
  'Accept-Encoding': 'gzip, deflate, br',
  'Accept-Language': 'en-GB,en;q=0.9',
  Referer: 'http://shop.example/catalogue',
  'Sec-Fetch-Dest': 'document',
  'Sec-Fetch-Mode': 'navigate',
  'Sec-Fetch-Site': 'same-origin',
  Cookie: `theme=dark; visitor=1.2.1846203957.1730000000; ${KEY_COOKIE}=${KEY_MARK}; consent=essential`,
};

export function requestFor(work) {
  const path = '/catalogue/item?id=4711';
  if (work.requestBytes === 0) return { method: 'GET', path, headers: BROWSER_FIELDS };
  const headers = { ...BROWSER_FIELDS, 'Content-Type': 'text/plain' };
  return { method: 'POST', path, headers, body: 'x'.repeat(work.requestBytes) };
}

export function withKey(request, index) {
  const Cookie = request.headers.Cookie.replace(KEY_MARK, String(index).padStart(16, '0'));
  return { ...request, headers: { ...request.headers, Cookie } };
}

export function requestText(work, url) {
  const { method, path, headers, body = '' } = requestFor(work);
  const fields = { Host: new URL(url).host, Connection: work.close ? 'close' : 'keep-alive', ...headers };
  // The control sends it too, so that both sides relay the same bytes.
  if (work.affinityCookie) fields.Cookie += `; ringway=${cookieValue(AFFINITY.secret, 'app', 'upstream-0')}`;
  if (body) fields['Content-Length'] = body.length;
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n${body}`;
}
