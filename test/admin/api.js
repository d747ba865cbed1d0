import { request } from '../support/client.js';

export const TOKEN = 'sésame+1';
export const GUARDED = { admin: { token: TOKEN } };

/** Calls the admin API. With a body it is a POST. A null token sends none. */
export async function api(port, path, body, { token = TOKEN, headers } = {}) {
  const bearer = token === null ? {} : { Authorization: `Bearer ${Buffer.from(token).toString('latin1')}` };
  const { status, body: text } = await request(port, {
    path: `/api/${path}`,
    method: body === undefined ? 'GET' : 'POST',
    headers: { ...bearer, ...headers },
    body: body === undefined ? undefined : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)),
  });
  return { status, ...JSON.parse(text) };
}
