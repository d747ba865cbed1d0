import { renameSync, writeFileSync } from 'node:fs';
import { send } from './http.js';
import { startProgram, stopProgram, until } from './system.js';

export const TOKEN = 'checker-token';

/** `ringway serve` with one config file, which may be stopped and started again. */
export class ProxyProcess {
  #dist;
  #adminPort;
  #child;

  constructor(dist, file, adminPort) {
    this.#dist = dist;
    this.file = file;
    this.#adminPort = adminPort;
  }

  get running() {
    return this.#child !== undefined;
  }

  /** Replaces the file, and asks for a reload. Not for a process that is starting. */
  configure(config) {
    writeFileSync(`${this.file}.new`, JSON.stringify(config, null, 2));
    renameSync(`${this.file}.new`, this.file);
    this.#child?.kill('SIGHUP');
  }

  async start(name, logFile) {
    this.#child = startProgram(process.execPath, [`${this.#dist}/cli.js`, 'serve', '-c', this.file], logFile);
    await until(`${name} to start`, async () => (await this.admin('/readyz')).status === 200, 100);
  }

  async stop(signal) {
    await stopProgram(this.#child, signal);
    this.#child = undefined;
  }

  /** A GET, or with `input` a POST. */
  admin(path, input) {
    const headers = { Authorization: `Bearer ${TOKEN}` };
    return send(this.#adminPort, path, { headers, ...(input && { method: 'POST', body: JSON.stringify(input) }) });
  }
}
