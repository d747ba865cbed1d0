import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { accepts, freePort, startProcess, tempFolder, until } from './system.js';
import { findTool } from './tools.js';

/**
 * Runs nginx until the test ends. `body({ port, folder })` gives the inside of its http block, which must listen on
 * 127.0.0.1 at `port`. Relative paths are within `folder`.
 */
export async function startNginx(body) {
  const [port, folder] = [await freePort(), tempFolder()];
  const file = join(folder, 'nginx.conf');
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name}_temp;`);
  writeFileSync(
    file,
    `daemon off; master_process off; pid nginx.pid; error_log stderr crit;
     events { worker_connections 4096; }
     http { access_log off; ${paths.join(' ')} ${body({ port, folder })} }`,
  );
  const run = startProcess(findTool('nginx'), ['-p', folder, '-c', file, '-e', 'stderr']);
  await until(() => {
    if (run.child.exitCode !== null) throw new Error(`nginx exited: ${run.stderr}`);
    return accepts(port);
  });
  return Object.assign(run, { port, folder, address: `127.0.0.1:${port}` });
}
