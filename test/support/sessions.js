import express from 'express';
import session from 'express-session';
import { request } from './client.js';
import { startUpstream } from './upstreams.js';

export const SECRET = 'a secret of some length';
export const AFFINITIES = { cookie: { cookie: { secret: SECRET } }, pin: { pin: {} } };

/** An Express application whose sessions live in its own memory. */
export function startSessionServer(id) {
  const app = express().use(session({ secret: SECRET, resave: false, saveUninitialized: false }));
  app.post('/login/:user', (request, response) => {
    request.session.regenerate(() => {
      request.session.user = request.params.user;
      response.end();
    });
  });
  app.get('/', (request, response) => response.status(request.session.user ? 200 : 401).end(request.session.user));
  return startUpstream(id, app);
}

/** A client that keeps cookies. */
export class Browser {
  cookies = new Map();

  constructor(name) {
    this.name = name;
  }

  async visit(port, { headers, ...options } = {}) {
    const cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    const response = await request(port, { headers: { cookie, ...headers }, ...options });
    for (const line of response.headers['set-cookie'] ?? [])
      this.cookies.set(.../^([^=]+)=([^;]*)/.exec(line).slice(1));
    return { ...response, upstream: response.headers['x-upstream'] };
  }

  logIn(port, agent) {
    return this.visit(port, { method: 'POST', path: `/login/${this.name}`, agent });
  }
}
