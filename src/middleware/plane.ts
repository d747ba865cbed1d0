import type { Resource } from '../resources/shortage.js';
import type { Router } from '../routing/router.js';
import { ListenerCounters } from '../telemetry/counters.js';
import type { Logger } from '../telemetry/log.js';
import { RequestLog } from '../telemetry/request-log.js';
import { NEVER } from '../util/clock.js';
import type { RequestHost } from './client/request.js';
import { ClientSockets } from './client/sockets.js';
import { Agents } from './upstream/agents.js';

/** The default of `limits.bodyTimeout`, which the middleware does not take. */
const DOWNLOAD_TIMEOUT_MS = 60_000;

/** The middleware's data plane: what its requests share. */
export class MiddlewarePlane implements RequestHost {
  readonly connections = new Agents();
  readonly sockets = new ClientSockets();
  readonly counters = new ListenerCounters();
  readonly log: RequestLog;
  /** The application's server times uploads. */
  readonly limits = { bodyTimeout: NEVER };
  /** Set once a config is in force. */
  router!: Router;
  running = true;

  constructor(log: Logger) {
    this.log = new RequestLog(log);
  }

  get started(): boolean {
    return this.router?.started === true;
  }

  downloadTimeout(idle: number): number {
    return Math.max(DOWNLOAD_TIMEOUT_MS, idle);
  }

  onShortage(resource: Resource): void {
    this.counters.incidents.count(resource);
    this.log.shortage(resource, 'a request was refused');
  }

  close(): void {
    this.sockets.close();
    this.connections.close();
  }
}
