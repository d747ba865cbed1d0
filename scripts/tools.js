// The outside programs that tests and benchmarks use, and how to come by them.
import { execFileSync } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';

/** A program's name, or the path of a file that one needs, to its Debian package. */
export const TEST_TOOLS = {
  apache2: 'apache2-bin',
  '/usr/lib/apache2/modules/mod_auth_gssapi.so': 'libapache2-mod-auth-gssapi',
  '/etc/gss/mech.d/mech.ntlmssp.conf': 'gss-ntlmssp',
  curl: 'curl',
  prlimit: 'util-linux',
  python3: 'python3',
  uwsgi_python3: 'uwsgi-plugin-python3',
  haproxy: 'haproxy',
  buildah: 'buildah',
  'docker-compose': 'docker-compose',
  git: 'git',
  chromium: 'chromium',
  dnsmasq: 'dnsmasq-base',
  nginx: 'nginx-light',
  prometheus: 'prometheus',
  promtool: 'prometheus',
  '/usr/share/tomcat10/bin/bootstrap.jar': 'tomcat10-common',
  java: 'default-jre-headless',
  varnishd: 'varnish',
  openssl: 'openssl',
  'redis-server': 'redis-server',
};
export const BENCH_TOOLS = {
  nginx: 'nginx-light',
  haproxy: 'haproxy',
  wrk: 'wrk',
  openssl: 'openssl',
  taskset: 'util-linux',
  chrt: 'util-linux',
  'redis-server': 'redis-server',
};

export function findTool(name) {
  if (isAbsolute(name)) return existsSync(name) ? name : undefined;
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Installs what is missing, if this is root on a Debian-like system. Returns the programs still missing. */
export function installTools(tools) {
  const missing = () => Object.keys(tools).filter((name) => !findTool(name));
  const packages = [...new Set(missing().map((name) => tools[name]))];
  if (packages.length === 0 || process.getuid?.() !== 0 || !findTool('apt-get')) return missing();

  // Debian starts a service when it installs one, unless this file forbids it.
  const policy = '/usr/sbin/policy-rc.d';
  const ownPolicy = !existsSync(policy);
  const options = { stdio: 'inherit', env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } };
  try {
    if (ownPolicy) writeFileSync(policy, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
    execFileSync('apt-get', ['update', '-qq'], options);
    execFileSync('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages], options);
  } catch (error) {
    console.error(`Could not install ${packages.join(', ')}: ${error.message}`);
  } finally {
    if (ownPolicy) rmSync(policy, { force: true });
  }
  return missing();
}
