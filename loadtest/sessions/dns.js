import { readFileSync, writeFileSync } from 'node:fs';
import { findTool } from '../../scripts/tools.js';
import { HOST, startProgram, stopProgram, until } from '../seeds/system.js';

export const SERVICE = '_http._tcp.app.test';

/** A dnsmasq for one instance, so that each can be given an answer at its own time. It asks no other server. */
export class Dns {
  #child;
  #file;

  constructor(port, file) {
    this.port = port;
    this.#file = file;
  }

  /** `members` gives each id's port. dnsmasq reads SRV records only when it starts. */
  async publish(members) {
    const [config, log] = [`${this.#file}.conf`, `${this.#file}.log`];
    const settings = ['no-resolv', 'no-hosts', 'local=/test/', 'bind-interfaces', `listen-address=${HOST}`];
    const records = Object.entries(members).flatMap(([id, port]) => [
      `srv-host=${SERVICE},${id},${port}`,
      `host-record=${id},${HOST}`,
    ]);
    writeFileSync(config, [...settings, `port=${this.port}`, ...records, ''].join('\n'));
    await stopProgram(this.#child);
    writeFileSync(log, '');
    const args = ['--keep-in-foreground', '--pid-file=', '--log-facility=-', `--conf-file=${config}`];
    this.#child = startProgram(findTool('dnsmasq'), args, log);
    await until('dnsmasq', () => readFileSync(log, 'utf8').includes('started'), 10);
  }
}
