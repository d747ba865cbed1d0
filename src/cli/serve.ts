import { Command, Option } from 'commander';
import type { ConfigInput } from '../config/schema.js';
import { startProxy } from '../start.js';
import { runUntilSignal } from './signals.js';

interface Flags {
  readonly config?: string;
  readonly listen?: string[];
  readonly admin?: string;
  readonly key?: string[];
  readonly upstream?: string[];
}

const EXAMPLES = `
Examples:
  ringway serve -c ringway.yaml
  ringway serve --key header:X-User --upstream 127.0.0.1:9001 --upstream 127.0.0.1:9002

SIGHUP or saving the file reloads it. SIGTERM drains and exits.`;

export function serveCommand(): Command {
  const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  return new Command('serve')
    .description('run the proxy')
    .addOption(new Option('-c, --config <file>', 'the config file').conflicts(['listen', 'admin', 'key', 'upstream']))
    .option('--listen <address>', 'without a file: a port or host:port (default: 127.0.0.1:8080)', repeated)
    .option('--admin <address>', 'without a file: where metrics are served (default: 127.0.0.1:9901)')
    .option(
      '--key <source>',
      'without a file: cookie:NAME, header:NAME, query:NAME, path, normalPath, uri, host or ip',
      repeated,
    )
    .option('--upstream <address>', 'without a file: an upstream, as host:port or ID=host:port', repeated)
    .addHelpText('after', EXAMPLES)
    .action((flags: Flags) => runUntilSignal(() => startProxy(flags.config ?? configOf(flags))));
}

function configOf({ listen = ['127.0.0.1:8080'], admin, key, upstream }: Flags): ConfigInput {
  if (!key || !upstream) throw new Error('give -c FILE, or --key and --upstream');
  const sources = key.map((text) => {
    const [, kind, name] = /^(\w+)[:=](.*)$/.exec(text) ?? [];
    return kind ? { [kind]: name } : text;
  });
  const upstreams = upstream.map((text) => {
    const [, id, address] = /^([^=]+)=(.*)$/.exec(text) ?? [];
    return id ? { id, address } : text;
  });
  return { listen, admin: { listen: admin }, pools: { app: { key: sources, upstreams } } };
}
