// nginx with WebDAV, with its files in memory where there is room.
import { randomBytes } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statfsSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { nginxServer } from '../relay/nginx.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;
const TMPFS = '/dev/shm';

/** Objects whose paths end in the numbers that wrk sends. Each begins with its path, so no two are alike. */
export function objectsIn(folder, count, bytes) {
  const filler = randomBytes(bytes);
  return {
    paths: Array.from({ length: count }, (_, index) => `/${folder}/${String(index + 1).padStart(16, '0')}`),
    bodyOf: (path) => Buffer.concat([Buffer.from(path), filler], bytes),
  };
}

function storeAt(id, port, root) {
  const files = () => readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return {
    url: `http://127.0.0.1:${port}`,
    upstream: { id, address: `127.0.0.1:${port}` },
    clear() {
      rmSync(root, { recursive: true, force: true });
      mkdirSync(root);
    },
    fill({ paths, bodyOf }) {
      mkdirSync(dirname(root + paths[0]), { recursive: true });
      for (const path of paths) writeFileSync(root + path, bodyOf(path));
    },
    /** Throws unless it holds these sets of objects, byte for byte, and nothing else. */
    verify(...sets) {
      const [held, wanted] = [files().length, sets.flatMap(({ paths }) => paths).length];
      if (held !== wanted) throw new Error(`store ${id} holds ${held} objects, and should hold ${wanted}`);
      for (const { paths, bodyOf } of sets) {
        if (!paths.every((path) => readFileSync(root + path).equals(bodyOf(path))))
          throw new Error(`store ${id} holds an object with the wrong bytes`);
      }
    },
  };
}

/** Directives that make nginx wait for a timer in another process before each answer. */
async function delayBy(rig, ms) {
  const port = await rig.port();
  const script = `net.createServer((socket) => socket.on('error', () => {}).on('data', () =>
    setTimeout(() => socket.write('HTTP/1.1 204 No Content\\r\\n\\r\\n'), ${ms}))).listen(${port}, '127.0.0.1')`;
  await rig.serve('load', port, { command: ['node', '-e', script] });
  return {
    http: `upstream timer { server 127.0.0.1:${port}; keepalive 128; keepalive_requests 1000000000; }`,
    server: `auth_request /.timer; location = /.timer {
      internal; proxy_pass http://timer; proxy_http_version 1.1; proxy_pass_request_body off;
      proxy_set_header Connection ""; proxy_set_header Content-Length "";
    }`,
  };
}

/** Two empty stores, and a `folder` beside them with room for `bytes` in all. `remove` deletes it. */
export async function startStores(rig, bytes, delayMs = 0) {
  const { bavail = 0, bsize = 0 } = existsSync(TMPFS) ? statfsSync(TMPFS) : {};
  const parent = bavail * bsize > 2 * bytes ? TMPFS : tmpdir();
  const folder = mkdtempSync(join(parent, 'ringway-bench-'));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  process.on('exit', remove);
  const [stores, delay] = [[], delayMs > 0 ? await delayBy(rig, delayMs) : { http: '', server: '' }];
  for (const id of ['a', 'b']) {
    const [port, root] = [await rig.port(), join(folder, id)];
    const server = `${delay.http} server {
      listen 127.0.0.1:${port}; root ${root}; sendfile on;
      client_body_temp_path ${root}-uploads; client_max_body_size 0;
      dav_methods PUT DELETE; create_full_put_path on; autoindex on; autoindex_format json; index .none;
      ${delay.server}
    }`;
    mkdirSync(root);
    await rig.serve('load', port, nginxServer(rig, server));
    stores.push(storeAt(id, port, root));
  }
  return { stores, folder, parent, remove };
}
