import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, startProcess, tempFolder, until } from './system.js';
import { findTool } from './tools.js';

/** A DNS server on loopback for the domain "test". It knows no other server, so no query goes further. */
export async function startDns(records = []) {
  const port = await freePort();
  const file = join(tempFolder(), 'dnsmasq.conf');
  const settings = ['no-resolv', 'no-hosts', 'local=/test/', 'bind-interfaces', 'listen-address=127.0.0.1'];
  let run;
  const dns = {
    address: `127.0.0.1:${port}`,
    stop: () => run?.stop(),
    /** Replaces every record. dnsmasq reads them only when it starts. */
    async publish(next) {
      await dns.stop();
      writeFileSync(file, `${[...settings, `port=${port}`, ...next.flat()].join('\n')}\n`);
      const args = ['--keep-in-foreground', '--pid-file=', '--log-facility=-', '--log-queries', `--conf-file=${file}`];
      run = startProcess(findTool('dnsmasq'), args);
      await until(() => {
        if (run.child.exitCode !== null) throw new Error(`dnsmasq exited: ${run.stderr}`);
        return run.stderr.includes('started');
      });
    },
    /** Waits until `name` has been asked for `times` more times. */
    async asked(name, times = 3) {
      const count = () => run.stderr.split(`] ${name} from`).length;
      const goal = count() + times;
      await until(() => count() >= goal);
    },
  };
  await dns.publish(records);
  return dns;
}

export function hostRecord(name, ip) {
  return `host-record=${name},${ip}`;
}

export function srvRecord(name, target, port, { priority = 0, weight = 0 } = {}) {
  return `srv-host=${name},${target},${port},${priority},${weight}`;
}
