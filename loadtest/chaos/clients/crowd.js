import { setTimeout as sleep } from 'node:timers/promises';
import { SHORTAGE } from '../messages.js';
import { OWN_ANSWER } from './handshakes.js';

const AT_ONCE = 8;
const KNOCK_MS = 100;

/** Idle connections, at most `most`. Each is answered once before the next comes, so they form no queue. */
export class Crowd {
  /** How many were told of the shortage. */
  refused = 0;
  #sockets = [];
  #gone = false;
  #onFull;
  /** Resolves when one has been told, or all have come. */
  full = new Promise((resolve) => {
    this.#onFull = resolve;
  });

  constructor(link, most) {
    for (let count = 0; count < AT_ONCE; count++) this.#gather(link, most);
  }

  leave() {
    this.#gone = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  async #gather(link, most) {
    while (!this.#gone && this.#sockets.length < most) {
      const socket = link.connect().on('error', () => {});
      this.#sockets.push(socket);
      socket.write(`${OWN_ANSWER}\r\n`);
      const answer = `${await new Promise((resolve) => socket.on('data', resolve).on('close', resolve))}`;
      if (answer.startsWith('HTTP/1.1 200')) continue;
      if (answer.includes(SHORTAGE)) {
        this.refused++;
        this.#onFull();
      }
      await sleep(KNOCK_MS);
    }
    this.#onFull();
  }
}
