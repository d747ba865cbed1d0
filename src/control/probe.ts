import { type Address, authorityOf } from '../config/address.js';
import type { HealthConfig } from '../config/pool-schema.js';
import { ResponseHead } from '../http/response-head.js';
import { MAX_HEAD } from '../http/section.js';
import { type Contact, contactOf } from '../net/contact.js';
import { dial, readyEvent } from '../net/dial.js';
import { isOurFault } from '../resources/shortage.js';
import { messageOf } from '../util/errors.js';

export interface Verdict {
  /** Undefined when the check could not be made, through no fault of the upstream's. */
  readonly passed: boolean | undefined;
  readonly cause: string;
  /** The status that an HTTP check was answered with. */
  readonly status?: number;
  /** The listen queue of a Unix socket was full. */
  readonly busy?: boolean;
}

export interface Probe {
  /** Unset once the socket is closed. One kept until the next check would make every garbage collection longer. */
  abandon: (() => void) | undefined;
}

/** Runs one health check, and reports once. `onContact` learns how connecting went as soon as that is known. */
export function probe(
  address: Address,
  health: Pick<HealthConfig, 'timeout' | 'path' | 'host' | 'status'> & { readonly linger?: number },
  report: (verdict: Verdict) => void,
  onContact: (contact: Contact, cause: string) => void,
): Probe {
  const socket = dial(address).unref();
  const head = new ResponseHead();
  let decided = false;
  let connected = false;
  let busy = false;
  let received = 0;
  const decide = (passed: boolean | undefined, cause: string, status?: number): void => {
    if (decided) return;
    decided = true;
    report({ passed, cause, status, busy });
  };
  const stop = (passed: boolean | undefined, cause: string): void => {
    clearTimeout(timer);
    socket.destroy();
    running.abandon = undefined;
    decide(passed, cause);
  };
  const fail = (cause: string, error?: Error): void => {
    busy = !connected && contactOf(error) === 'present';
    if (!connected && !decided) onContact(contactOf(error), cause);
    stop(false, cause);
  };
  let timer = setTimeout(fail, health.timeout, `no answer to a check within ${health.timeout} ms`);

  socket.on('error', (error) => (isOurFault(error) ? stop(undefined, '') : fail(messageOf(error), error)));
  socket.on('connect', () => {
    connected = true;
    onContact('present', '');
  });
  socket.on('end', () => stop(false, 'the connection was closed before a response'));
  socket.on(readyEvent(address), () => {
    if (health.path === undefined && !health.linger) return stop(true, '');
    if (health.path === undefined) {
      clearTimeout(timer);
      timer = setTimeout(stop, health.linger, true, '');
      return;
    }
    const host = health.host ?? authorityOf(address);
    socket.write(`GET ${health.path} HTTP/1.1\r\nHost: ${host}\r\nUser-Agent: ringway\r\nConnection: close\r\n\r\n`);
  });
  // A short body is read to its end: closing on it would fill the upstream's log with resets.
  socket.on('data', (chunk: Buffer) => {
    if (health.path === undefined) return stop(true, '');
    try {
      for (let at = 0; !decided && at < chunk.length; ) {
        at = head.read(chunk, at, chunk.length);
        if (at < 0) break;
        const { status } = head;
        if (status < 200) continue;
        decide(
          health.status?.includes(status) ?? status < 400,
          `GET ${health.path?.split('?')[0]} answered ${status}`,
          status,
        );
      }
    } catch (error) {
      stop(false, `invalid response: ${messageOf(error)}`);
    }
    received += chunk.length;
    if (received > 2 * MAX_HEAD) stop(false, 'the response never began');
  });
  const running: Probe = {
    abandon() {
      decided = true;
      stop(undefined, '');
    },
  };
  return running;
}
