// Generated traffic, valid and damaged, compared with node:http.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compareRequests, compareResponses } from '../support/framing.js';
import { damaged, readSizes, requestStream, responseStream, sloppyResponse } from '../support/http-messages.js';
import { nodeRequests, nodeResponses } from '../support/http-oracle.js';

const RUNS = { seed: 9112, numRuns: 1000 };
const methods = fc.constantFrom('GET', 'GET', 'HEAD');

test('valid requests are all accepted and framed alike', async () => {
  const property = fc.asyncProperty(requestStream, readSizes, async (text, sizes) => {
    const { error, messages } = await compareRequests(text, sizes);
    expect(error).toBeUndefined();
    expect(messages.at(-1).complete).toBe(true);
  });
  await fc.assert(property, RUNS);
});

test('valid responses are all accepted and framed alike', async () => {
  const property = fc.asyncProperty(responseStream, readSizes, methods, async (text, sizes, method) => {
    const { error, messages } = await compareResponses(text, sizes, method);
    expect(error).toBeUndefined();
    expect(messages.at(-1)).toMatchObject({ complete: true, last: true });
  });
  await fc.assert(property, RUNS);
});

test('sloppy responses are all accepted with the body that was meant', async () => {
  const property = fc.asyncProperty(sloppyResponse, readSizes, async ({ text, body }, sizes) => {
    const { error, messages } = await compareResponses(text, sizes, 'GET');
    expect(error).toBeUndefined();
    expect(messages.at(-1)).toMatchObject({ status: 200, body, complete: true });
  });
  await fc.assert(property, RUNS);
});

test.each([
  ['requests', requestStream, (text, sizes) => compareRequests(text, sizes)],
  ['responses', responseStream, compareResponses],
  ['sloppy responses', sloppyResponse.map(({ text }) => text), compareResponses],
])('damaged %s are refused or framed alike', async (_, stream, compare) => {
  let refused = 0;
  const property = fc.asyncProperty(damaged(stream), readSizes, methods, async (text, sizes, method) => {
    if ((await compare(text, sizes, method)).error) refused++;
  });
  await fc.assert(property, { ...RUNS, numRuns: 2000 });
  // Both outcomes must be common, or the damage proves little.
  expect(refused).toBeGreaterThan(200);
  expect(refused).toBeLessThan(1800);
});

test('the oracle notices stray bytes after a message', async () => {
  const request = await nodeRequests(Buffer.from('POST / HTTP/1.1\r\nContent-Length: 1\r\n\r\na?'));
  expect(request).toMatchObject({ messages: [{ body: 'a' }], error: 'HPE_INVALID_METHOD' });
  const response = await nodeResponses(Buffer.from('HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\na?'));
  expect(response.error).toBe('HPE_INVALID_CONSTANT');
});
