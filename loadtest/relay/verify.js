import { once } from 'node:events';
import { request } from 'node:http';
import { request as requestSecure } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { requestFor, withKey } from './request.js';

/** Checks that a peer gives the response that the workload is about. Under load only statuses are checked. */
export async function verifyResponse(work, url) {
  const { body, ...options } = withKey(requestFor(work), 0);
  const sent = (work.tls ? requestSecure : request)(url, {
    ...options,
    rejectUnauthorized: false,
    agent: false,
    signal: AbortSignal.timeout(10_000),
  }).end(body);
  const [response] = await once(sent, 'response');
  const { length } = await buffer(response);
  const describe = (status, bytes, chunked) => `status ${status} with ${bytes} bytes${chunked ? ', chunked' : ''}`;
  const expected = describe(200, work.responseBytes, work.chunked);
  const actual = describe(response.statusCode, length, response.headers['transfer-encoding'] === 'chunked');
  if (actual !== expected) throw new Error(`expected ${expected}; got ${actual}`);
}
