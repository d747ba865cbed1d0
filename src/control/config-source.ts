import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { ConfigError, type Path } from '../config/errors.js';
import { loadConfig, loadObject } from '../config/load.js';
import type { Validate } from '../config/parse.js';
import type { Config, ConfigInput } from '../config/schema.js';
import type { Logger } from '../telemetry/log.js';
import { Coalescer } from '../util/async.js';
import { messageOf } from '../util/errors.js';
import type { Controller } from './controller.js';
import { FileWatch } from './file-watch.js';

/** A file's path, or the same settings as an object. */
export type ConfigOrFile = string | ConfigInput;

const NEED_RESTART: [Path, (config: Config) => unknown][] = [
  [['listen'], ({ listen }) => listen.map(({ address }) => address)],
  [['admin', 'listen'], ({ admin }) => (admin ? admin.listen : false)],
  [['workers'], ({ workers }) => workers],
  // Its certificates are left out, or their renewal would block every reload until a restart.
  [['redis'], ({ redis }) => redis && { ...redis, tls: redis.tls && [redis.tls.serverName, redis.tls.verify] }],
];

/** Where the config comes from. It reloads one change at a time, all or nothing. */
export class ConfigSource {
  #source: string | object;
  readonly #validate: Validate | undefined;
  readonly #watch = new FileWatch();
  #reloader: Coalescer | undefined;

  constructor(source: string | object, validate?: Validate) {
    this.#source = source;
    this.#validate = validate;
  }

  async read(): Promise<Config> {
    const source = this.#source;
    const files = new Set<string>();
    const onFile = (file: string): Promise<void> => {
      files.add(file);
      return this.#watch.mark(file);
    };
    const options = { validate: this.#validate, onFile, busy: this.#reloader !== undefined };
    try {
      if (typeof source !== 'string') return await loadObject(source, options);
      await onFile(source);
      return await loadConfig(source, process.env, options);
    } finally {
      this.#watch.keep(files);
    }
  }

  /** From now on, changes go to `controller`. */
  follow(controller: Controller, log: Logger): void {
    this.#reloader = new Coalescer(async () => {
      try {
        const [running, next] = [controller.router.snapshot.config, await this.read()];
        this.#refuseRestart(running, next);
        await setImmediate();
        const changed = !isDeepStrictEqual(running, next);
        if (changed) await controller.apply(next);
        controller.reloads.success++;
        log.info({ changed }, 'reloaded');
        if (next.log.level !== running.log.level) log.level = next.log.level;
      } catch (error) {
        controller.reloads.failure++;
        log.error({ cause: messageOf(error) }, 'reload failed');
        throw error;
      }
    });
    // The failure has been logged and counted, and nobody else is waiting to hear of it.
    this.#watch.start(() => this.reload().catch(() => {}));
  }

  /** Rejects if the config is refused. The running one then stays in force. */
  async reload(source = this.#source): Promise<void> {
    this.#source = source;
    await this.#reloader?.request();
  }

  close(): void {
    this.#reloader = undefined;
    this.#watch.stop();
  }

  #refuseRestart(running: Config, next: Config): void {
    const message = 'this change needs a restart, so nothing was reloaded';
    const changed = NEED_RESTART.filter(([, read]) => !isDeepStrictEqual(read(running), read(next)));
    if (changed.length === 0) return;
    const name = typeof this.#source === 'string' ? this.#source : 'config';
    throw new ConfigError(
      name,
      changed.map(([path]) => ({ path, message })),
    );
  }
}
