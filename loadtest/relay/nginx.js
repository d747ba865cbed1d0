// What nginx needs both as a peer and as the origin.

/** One process that keeps its files in the working folder and never closes an idle connection. */
export function nginxServer(rig, http) {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const config = `
    daemon off;
    master_process off;
    pid nginx.pid;
    error_log stderr crit;
    events { worker_connections 16384; }
    http {
      ${temporary.join('\n')}
      access_log off;
      keepalive_requests 1000000000;
      keepalive_timeout 1h;
      ${http}
    }`;
  return { command: ['nginx', '-p', './', '-c', rig.write('nginx.conf', config)] };
}
