// Sticky routing as one would write it on `http-proxy`. Arguments: the port, a PEM file or nothing, then each upstream's host:port.
import { readFileSync } from 'node:fs';
import { Agent, createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { crc32 } from 'node:zlib';
import httpProxy from 'http-proxy';
import { KEY_COOKIE } from './request.js';

const [port, pem, ...addresses] = process.argv.slice(2);
// Targets as objects spare a URL parse for each request.
const targets = addresses.map((address) => address.split(':')).map(([host, port]) => ({ host, port }));
const keyPattern = new RegExp(`(?:^|; )${KEY_COOKIE}=([^;]*)`);
const targetOf = (request) => targets[crc32(request.headers.cookie?.match(keyPattern)?.[1] ?? '') % targets.length];

const proxy = httpProxy.createProxyServer({ agent: new Agent({ keepAlive: true }), xfwd: true });
proxy.on('error', (_error, _request, client) => client.destroy());

// `http-proxy` passes Connection on in both directions, which would tie the two sides' keep-alive together.
const headers = { connection: 'keep-alive' };
proxy.on('proxyRes', (response) => {
  response.headers.connection = undefined;
});

(pem ? createSecureServer({ cert: readFileSync(pem), key: readFileSync(pem) }) : createServer())
  .on('request', (request, response) => proxy.web(request, response, { target: targetOf(request), headers }))
  .on('upgrade', (request, socket, head) => proxy.ws(request, socket, head, { target: targetOf(request) }))
  .listen({ host: '127.0.0.1', port: Number(port), backlog: 4096 });
