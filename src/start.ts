import type { Server } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import type { Registry } from 'prom-client';
import type { Endpoints } from './admin/api.js';
import { createAdminServer } from './admin/server.js';
import type { Problem } from './config/errors.js';
import type { Config } from './config/schema.js';
import { descriptorWarnings, memoryWarnings } from './config/warnings.js';
import { type ConfigOrFile, ConfigSource } from './control/config-source.js';
import { Controller } from './control/controller.js';
import { createRegistry } from './control/metrics.js';
import { observe } from './control/observe.js';
import { listen } from './net/listen.js';
import { rotateTicketKey } from './net/tls/ticket-key.js';
import { type DataPlane, Relay } from './relay/relay.js';
import { memoryUsage } from './resources/memory-gauge.js';
import { openState } from './state/open.js';
import { createLog, type Logger, openStreams } from './telemetry/log.js';
import { LogStream } from './telemetry/log-stream.js';
import { messageOf } from './util/errors.js';
import { workerCount } from './workers/count.js';
import { Workers } from './workers/workers.js';

const DEFAULT_ADMIN = { host: '127.0.0.1', port: 9901 };
/** How long the reader of the log gets to take the last lines, if the grace leaves that much. */
const LAST_LINES_MS = { least: 100, most: 2000 };

export interface ProxyOptions {
  /** A pino logger. By default, JSON lines go to standard output. */
  readonly log?: Logger;
  /** @internal The demo's additions to the admin API. */
  readonly endpoints?: Endpoints;
}

export interface RunningProxy {
  /** The `host:port` of each listener, with the port that was really bound. */
  readonly addresses: readonly string[];
  readonly adminAddress: string | undefined;
  readonly registry: Registry;
  /** Takes a new config, or reads the file again. If that is refused it rejects, and the running one stays. */
  reload(config?: ConfigOrFile): Promise<void>;
  /** Fails readiness, waits `shutdown.delay`, then gives open exchanges `shutdown.grace` to finish. */
  close(): Promise<void>;
}

/** Starts the proxy, and resolves once its upstreams have been checked and it is listening. A file is watched. */
export async function startProxy(configOrFile: ConfigOrFile, options: ProxyOptions = {}): Promise<RunningProxy> {
  const source = new ConfigSource(configOrFile, { machineWarnings });
  const config = await source.read();
  const workers = workerCount(config.workers);
  const log = options.log ?? createLog(config.log.level);
  const controller = new Controller(await openState(config.redis, log, config.state?.file), log);
  source.warn(controller, log);
  const plane: DataPlane = workers > 1 ? new Workers(workers, controller, log) : new Relay(controller.router, log);
  const registry = createRegistry(async (refresh) => ({
    ...(await observe(controller, refresh)),
    plane,
    incidents: plane.counters.incidents,
  }));
  let unready: string | undefined = 'starting';
  const whyUnready = (): string | undefined => unready ?? (plane.serving === 0 ? 'no worker is running' : undefined);
  const admin = createAdminServer({ controller, registry, log, unready: whyUnready, endpoints: options.endpoints });

  let stopRotating = (): void => {};
  const stop = async (grace: number): Promise<number> => {
    const cut = await plane.close(grace);
    stopRotating();
    LogStream.memoryLimit = undefined;
    source.close();
    await controller.close();
    admin.close();
    admin.closeAllConnections();
    return cut;
  };
  const shutDown = async (): Promise<void> => {
    const { delay, grace } = controller.router.snapshot.config.shutdown;
    unready = 'shutting down';
    log.info({ delay, grace }, 'shutting down');
    plane.drain();
    await setTimeout(delay);
    const end = performance.now() + grace;
    log.info({ connectionsCut: await stop(grace) }, 'stopped');
    const left = Math.min(
      LAST_LINES_MS.most,
      Math.max(LAST_LINES_MS.least, end - performance.now() - 2 * LAST_LINES_MS.least),
    );
    await Promise.all(openStreams().map((stream) => stream.flush(left)));
  };

  try {
    const adminAddress = await listenForAdmin(admin, config, log);
    await controller.apply(config);
    LogStream.memoryLimit = () => memoryUsage(controller.router.snapshot.config.limits.memory)?.limit;
    const sessionTime = (): number => controller.router.snapshot.config.limits.tlsSession;
    stopRotating = rotateTicketKey(sessionTime, (key) => plane.useTicketKey(key));
    const addresses = await plane.listen();
    source.follow(controller, log);
    unready = undefined;
    log.info(
      { listen: addresses, admin: adminAddress, memoryLimit: memoryUsage(config.limits.memory)?.limit },
      'ready',
    );
    let closing: Promise<void> | undefined;
    return {
      addresses,
      adminAddress,
      registry,
      reload: (next) => source.reload(next),
      close: () => (closing ??= shutDown()),
    };
  } catch (error) {
    await stop(0);
    throw error;
  }
}

function machineWarnings(config: Config): Problem[] {
  return [...descriptorWarnings(config), ...memoryWarnings(config.limits.memory, workerCount(config.workers))];
}

async function listenForAdmin(server: Server, { admin }: Config, log: Logger): Promise<string | undefined> {
  if (!admin) return undefined;
  try {
    const address = await listen(server, admin.listen ?? DEFAULT_ADMIN, 'admin.listen');
    server.on('error', (error) => log.error({ err: error }, 'the admin listener failed'));
    return address;
  } catch (error) {
    // A second proxy on one machine should not be stopped by a port that nobody asked for.
    if (admin.listen) throw error;
    log.warn({ cause: messageOf(error) }, 'running without the admin listener');
    return undefined;
  }
}
