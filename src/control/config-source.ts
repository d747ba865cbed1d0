import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { ConfigError, type Finding, type Path } from '../config/errors.js';
import { type Checks, type Loaded, loadFile, loadObject } from '../config/load.js';
import type { Config, ConfigInput } from '../config/schema.js';
import { RETRY_MS, shortageIn } from '../resources/shortage.js';
import type { Logger } from '../telemetry/log.js';
import { Coalescer, Queue } from '../util/async.js';
import { messageOf } from '../util/errors.js';
import type { Controller } from './controller.js';
import { FileWatch } from './file-watch.js';

/** A file's path, or the same settings as an object. */
export type ConfigOrFile = string | ConfigInput;

const NEED_RESTART: [Path, (config: Config) => unknown][] = [
  [['listen'], ({ listen }) => listen.map(({ address }) => address)],
  [['admin', 'listen'], ({ admin }) => (admin ? admin.listen : false)],
  [['workers'], ({ workers }) => workers],
  [['state'], ({ state }) => state],
  // Its certificates are left out, or their renewal would block every reload until a restart.
  [['redis'], ({ redis }) => redis && { ...redis, tls: redis.tls && [redis.tls.serverName, redis.tls.verify] }],
];

type Source = string | object;

/** Where the config comes from. It reloads one change at a time, all or nothing. */
export class ConfigSource {
  #source: Source;
  /** The files that `#source` named when it was last read. */
  #files = new Set<string>();
  /** Those of the config in force. */
  #warnings: readonly Finding[] = [];
  readonly #checks: Checks;
  readonly #watch = new FileWatch();
  readonly #turns = new Queue();
  readonly #again = new Coalescer(() => this.#turns.run(() => this.#reload(this.#source)));
  /** Set from a reload that a shortage stopped until one that it did not. */
  #retry: NodeJS.Timeout | undefined;
  #follower: { controller: Controller; log: Logger } | undefined;

  constructor(source: Source, checks: Checks = {}) {
    this.#source = source;
    this.#checks = checks;
  }

  /** The config to start with. */
  async read(): Promise<Config> {
    const { config, warnings } = await this.#load(this.#source, this.#files);
    this.#warnings = warnings;
    return config;
  }

  /** Logs the warnings, and puts them in the status. Call it early: they may explain why the start fails. */
  warn(controller: Controller, log: Logger): void {
    controller.warnings = this.#warnings;
    for (const warning of this.#warnings) log.warn(warning, 'config warning');
  }

  /** From now on, changes go to `controller`. */
  follow(controller: Controller, log: Logger): void {
    this.#follower = { controller, log };
    // The failure has been logged and counted, and nobody else is waiting to hear of it.
    this.#watch.start(() => this.reload().catch(() => {}));
  }

  /** Rejects if the config is refused. The running one then stays in force, and its files stay watched. */
  reload(source?: Source): Promise<void> {
    return source === undefined ? this.#again.request() : this.#turns.run(() => this.#reload(source));
  }

  close(): void {
    this.#follower = undefined;
    this.#watch.stop();
    clearTimeout(this.#retry);
  }

  async #load(source: Source, files: Set<string>): Promise<Loaded> {
    const onFile = (file: string): Promise<void> => {
      files.add(file);
      return this.#watch.mark(file);
    };
    const options = { ...this.#checks, onFile, busy: this.#follower !== undefined };
    if (typeof source !== 'string') return loadObject(source, options);
    await onFile(source);
    return loadFile(source, process.env, options);
  }

  async #reload(source: Source): Promise<void> {
    if (this.#follower === undefined) return;
    const { controller, log } = this.#follower;
    const files = new Set<string>();
    const retrying = this.#retry !== undefined;
    clearTimeout(this.#retry);
    this.#retry = undefined;
    try {
      const running = controller.router.snapshot.config;
      const { config: next, warnings } = await this.#load(source, files);
      refuseRestart(running, next, source);
      await setImmediate();
      const changed = !isDeepStrictEqual(running, next);
      if (changed) await controller.apply(next);
      this.#source = source;
      this.#warnings = warnings;
      controller.reloads.success++;
      log.info({ changed }, 'reloaded');
      if (next.log.level !== running.log.level) log.level = next.log.level;
      this.warn(controller, log);
    } catch (error) {
      const short = shortageIn(error) !== undefined;
      // Whoever gave another source hears of its failure. Nobody waits for the watched one, which must not be forgotten.
      if (source === this.#source ? short : retrying) {
        this.#retry = setTimeout(() => this.reload().catch(() => {}), RETRY_MS).unref();
      }
      if (short && retrying) throw error;
      controller.reloads.failure++;
      log.error({ cause: messageOf(error), willRetry: this.#retry && true }, 'reload failed');
      throw error;
    } finally {
      // A refused edit may name a new file, whose mending must be noticed.
      if (source === this.#source) this.#files = files;
      this.#watch.keep(this.#files);
    }
  }
}

function refuseRestart(running: Config, next: Config, source: Source): void {
  const message = 'this change needs a restart, so nothing was reloaded';
  const changed = NEED_RESTART.filter(([, read]) => !isDeepStrictEqual(read(running), read(next)));
  if (changed.length === 0) return;
  throw new ConfigError(
    typeof source === 'string' ? source : 'config',
    changed.map(([path]) => ({ path, message })),
  );
}
