import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { findTool } from '../../../scripts/tools.js';
import { send } from '../../seeds/http.js';
import { HOST, startProgram, stopProgram, until } from '../../seeds/system.js';

/** nginx with WebDAV, in one process. Its only version is a file's date, in whole seconds. */
export class NginxStore {
  #port;
  #folder;
  #root;
  #child;

  constructor(port, folder) {
    this.#port = port;
    this.#folder = folder;
    this.#root = `${folder}/objects`;
    mkdirSync(this.#root, { recursive: true });
    const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name}_temp;`);
    writeFileSync(
      `${folder}/nginx.conf`,
      `daemon off; master_process off; pid nginx.pid; error_log stderr crit;
       events {}
       http {
         ${paths.join(' ')}
         log_format brief '$msec $request $status $http_x_request';
         server {
           listen ${HOST}:${port}; root objects; access_log access.log brief;
           dav_methods PUT DELETE; create_full_put_path on; autoindex on; autoindex_format json;
           location = /healthz { access_log off; return 200; }
         }
       }`,
    );
  }

  async start() {
    const args = ['-p', this.#folder, '-c', 'nginx.conf', '-e', 'stderr'];
    this.#child = startProgram(findTool('nginx'), args, `${this.#folder}/error.log`);
    await until('nginx to start', () => send(this.#port, '/healthz'), 10);
  }

  stop() {
    return stopProgram(this.#child);
  }

  freeze() {
    this.#child.kill('SIGSTOP');
  }

  thaw() {
    this.#child.kill('SIGCONT');
  }

  /** Each object's `text`, and what `restore` needs, by name. */
  contents() {
    const contents = new Map();
    for (const path of readdirSync(this.#root, { recursive: true })) {
      try {
        const file = `${this.#root}/${path}`;
        contents.set(`/${path}`, { date: statSync(file).mtime, text: readFileSync(file, 'utf8') });
      } catch (error) {
        if (!['EISDIR', 'ENOENT'].includes(error.code)) throw error;
      }
    }
    return contents;
  }

  restore(contents) {
    rmSync(this.#root, { recursive: true });
    mkdirSync(this.#root);
    for (const [name, { text, date }] of contents) {
      const file = this.#root + name;
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, text);
      utimesSync(file, date, date);
    }
  }
}
