import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { accepts, freePort, startProcess, tempFolder, until } from './system.js';
import { findTool } from './tools.js';

const MODULES = '/usr/lib/apache2/modules';

/** Runs Apache as a WebDAV store of `root` until the test ends, and gives its port. */
export async function startApache(root, settings = 'Dav On') {
  const [port, folder] = [await freePort(), tempFolder()];
  const modules = ['mpm_event', 'authz_core', 'dav', 'dav_fs'];
  writeFileSync(
    join(folder, 'httpd.conf'),
    `${modules.map((name) => `LoadModule ${name}_module ${MODULES}/mod_${name}.so`).join('\n')}
     ServerName store.test
     Listen 127.0.0.1:${port}
     PidFile httpd.pid
     ErrorLog error.log
     DavLockDB ${folder}/locks
     DocumentRoot ${root}
     <Directory ${root}>
       ${settings}
     </Directory>\n`,
  );
  const run = startProcess(findTool('apache2'), ['-X', '-d', folder, '-f', 'httpd.conf']);
  await until(() => {
    if (run.child.exitCode !== null) throw new Error(`Apache exited: ${run.stderr}`);
    return accepts(port);
  });
  return port;
}
