import { request } from 'node:http';
import { HOST } from './system.js';

const TIMEOUT_MS = 15_000;

/** One request. It rejects unless the whole response arrives. */
export function send(port, path, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const sent = request({ host: HOST, port, path, agent: false, timeout: TIMEOUT_MS, ...options }, (response) => {
      let text = '';
      response.setEncoding('utf8').on('error', reject);
      response.on('data', (piece) => (text += piece));
      response.on('end', () => resolve({ status: response.statusCode, headers: response.headers, text }));
    });
    sent.on('timeout', () => sent.destroy(new Error('no answer')));
    sent.on('error', reject).end(body);
  });
}
