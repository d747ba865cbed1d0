// The server behind the proxies. One process answers on a loopback address for each upstream.
import { fileURLToPath } from 'node:url';
import { nginxServer } from './nginx.js';

const ECHO_SERVER = fileURLToPath(new URL('echo-server.js', import.meta.url));
/** nginx takes no longer string in its config. */
const INLINE_LIMIT = 4000;

function httpOrigin(rig, work, addresses) {
  const body = 'x'.repeat(work.responseBytes);
  const answer = body.length <= INLINE_LIMIT ? `return 200 "${body}";` : `alias ${rig.write('body', body)};`;
  // Server-side includes make the length unknown, and so the response chunked.
  return nginxServer(
    rig,
    `server {
      ${addresses.map((address) => `listen ${address} backlog=4096 ${work.tlsUpstream ? 'ssl' : ''};`).join('\n')}
      ${work.tlsUpstream ? `ssl_certificate ${rig.certificate}; ssl_certificate_key ${rig.certificate}; ssl_protocols TLSv1.3;` : ''}
      default_type text/html;
      sendfile on;
      tcp_nopush on;
      open_file_cache max=16;
      add_header Cache-Control "private, max-age=0";
      add_header Vary Accept-Encoding;
      add_header X-Content-Type-Options nosniff;
      ssi ${work.chunked ? 'on' : 'off'};
      location ~ ^/ { ${answer} }
    }`,
  );
}

/** Returns the addresses of the upstreams. */
export async function startOrigin(rig, work) {
  const port = await rig.port();
  const address = (_, index) => `127.0.${Math.floor(index / 250)}.${(index % 250) + 1}:${port}`;
  const addresses = Array.from({ length: work.upstreams }, address);
  const echo = { command: ['node', ECHO_SERVER, ...addresses], ready: /ready/ };
  await rig.serve('load', port, work.websocket ? echo : httpOrigin(rig, work, addresses));
  return addresses;
}
