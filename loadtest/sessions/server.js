import { once } from 'node:events';
import { createServer } from 'node:http';
import { freePort, HOST, now } from '../seeds/system.js';

/** An upstream that keeps its sessions in memory. It serves every pool, and notes its own faults in `outages`. */
export class SessionServer {
  /** Where it is to be listed. */
  port;
  #listeners = new Map();
  #sessions = new Set();
  #issued = 0;
  #held;
  #run;

  constructor(id, run) {
    this.id = id;
    this.#run = run;
  }

  /** Listens on a new port, beside any that it has. */
  async open() {
    this.port = await freePort();
    await this.#listen(this.port);
  }

  /** Refuses connections to `port` from now on. */
  close(port = this.port) {
    const outage = this.#outage('refusing', port);
    this.#listeners.get(port).close().closeAllConnections();
    return outage;
  }

  /** Returns a function that starts it again, with no sessions. */
  die() {
    const outage = this.close();
    this.#sessions.clear();
    return async () => {
      await this.#listen(this.port);
      outage.to = now();
    };
  }

  /** Answers no client, and if `frozen` no health check, until the returned function is called. */
  hold(frozen) {
    const outage = this.#outage(frozen ? 'frozen' : 'slow', this.port);
    const answers = [];
    this.#held = { frozen, answers };
    return () => {
      this.#held = undefined;
      for (const answer of answers) answer();
      outage.to = now();
    };
  }

  #outage(kind, port) {
    const outage = { id: this.id, port, kind, from: now(), to: Infinity };
    this.#run.history.outages.push(outage);
    return outage;
  }

  async #listen(port) {
    const listener = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
      const isCheck = request.url === '/healthz';
      const answer = isCheck ? () => response.end() : () => this.#serve(request, response);
      this.#run.requests.get(request.headers['x-request'])?.reached.push(this.id);
      if (this.#held && (this.#held.frozen || !isCheck)) this.#held.answers.push(answer);
      else answer();
    });
    this.#listeners.set(port, listener);
    await once(listener.listen(port, HOST), 'listening');
  }

  #serve({ headers }, response) {
    let key = headers['x-session'] ?? /(?:^|; )sid=([^;]+)/.exec(headers.cookie ?? '')?.[1];
    const known = this.#sessions.has(key);
    if (!known && !headers['x-session']) {
      if (key === undefined || !this.#run.setup.adopts) key = `${this.id}-${++this.#issued}`;
      response.setHeader('Set-Cookie', `sid=${key}; Path=/`);
    }
    this.#sessions.add(key);
    response.end(JSON.stringify({ upstream: this.id, known, key }));
  }
}
