import type { z } from 'zod';
import { ValueError } from './address.js';
import { duration, integer, orFalse, scalar, section } from './values.js';

/** A small "b" or "m" would be bits or thousandths. */
const SIZE = /^(\d+(?:\.\d+)?) ?(?:([kKMG])(i)?B?|B)$/;

/** Bytes from text such as "500kB", "1GiB" or, as Kubernetes writes it, "512Mi". Undefined for other text. */
export function parseSize(text: string): number | undefined {
  const [, count, prefix = '', binary] = SIZE.exec(text) ?? [];
  const bytes = Number(count) * (binary ? 1024 : 1000) ** ['', 'k', 'm', 'g'].indexOf(prefix.toLowerCase());
  return Number.isFinite(bytes) ? Math.round(bytes) : undefined;
}

export function size(example: string, least: string, suffix = '') {
  return scalar(`an amount such as ${example}`, (text) => {
    const bytes = parseSize(suffix && text.endsWith(suffix) ? text.slice(0, -suffix.length) : text);
    if (bytes === undefined)
      throw new ValueError(`"${text.slice(0, 80)}" is not an amount with a unit, such as ${example}`);
    if (bytes < (parseSize(least) as number)) throw new ValueError(`"${text}" is less than ${least}${suffix}`);
    return bytes;
  });
}

export const limitsSchema = section({
  connections: integer(1, 10_000_000).prefault(30_000).describe('Open client connections, for each process.'),
  memory: orFalse(size('512MiB', '64MiB'), 'expected false or an amount such as 512MiB')
    .optional()
    .describe("For all processes together. The container's limit holds too, unless this is false."),
  headTimeout: duration().prefault('10s').describe('For a client to send a whole request head.'),
  bodyTimeout: duration().prefault('60s').describe('For a client to send more of a body, or read more of a response.'),
  minBodyRate: size('1kB/s', '1B', '/s')
    .optional()
    .describe('A request body may fall behind this rate by at most bodyTimeout.'),
  idleTimeout: duration().prefault('75s').describe('Between requests on a client connection.'),
  tcpKeepAlive: orFalse(duration('1s', '9h'), 'expected false or a duration such as 30s')
    .prefault('30s')
    .describe('Silence after which the kernel asks whether a client or an upstream is still there.'),
  tlsSession: duration('1s', '7d')
    .prefault('1h')
    .describe('How often the key of TLS session tickets is replaced, which ends the sessions that it protects.'),
});

export type LimitsConfig = z.output<typeof limitsSchema>;
