import type { RouteConfig } from '../config/schema.js';
import { equals, equalsLower, latin1 } from '../http/bytes.js';
import type { RequestHead } from '../http/request-head.js';

interface Route<Target> {
  /** For "*.example.com", the part from the dot on. */
  readonly host: Buffer | undefined;
  readonly wildcard: boolean;
  readonly prefix: Buffer | undefined;
  readonly target: Target;
}

export class Routes<Target> {
  readonly #routes: readonly Route<Target>[];

  constructor(routes: readonly RouteConfig[], targetOf: (pool: string) => Target) {
    this.#routes = routes.map(({ host, prefix, pool }) => ({
      host: host === undefined ? undefined : latin1(host.replace(/^\*/, '')),
      wildcard: host?.startsWith('*') === true,
      prefix: prefix === undefined || prefix === '/' ? undefined : latin1(prefix),
      target: targetOf(pool),
    }));
  }

  match(head: RequestHead): Target | undefined {
    const { bytes, pathStart, pathEnd, hostStart } = head;
    for (const { host, wildcard, prefix, target } of this.#routes) {
      if (prefix !== undefined && !equals(bytes, pathStart, Math.min(pathEnd, pathStart + prefix.length), prefix))
        continue;
      if (host === undefined) return target;
      const end = hostNameEnd(head);
      if (equalsLower(bytes, wildcard ? Math.max(hostStart + 1, end - host.length) : hostStart, end, host))
        return target;
    }
    return undefined;
  }
}

/** Where the host's name ends, without a port or a final dot. */
export function hostNameEnd({ bytes, hostStart, hostNameEnd: end }: RequestHead): number {
  return end > hostStart && bytes[end - 1] === 46 ? end - 1 : end;
}
