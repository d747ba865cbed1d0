import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { keys, owners } from '../support/client.js';
import { configFor, writeConfig } from '../support/ringway.js';
import { startProcess, tempFolder, until } from '../support/system.js';
import { describeWith } from '../support/tools.js';
import { startUpstreams } from '../support/upstreams.js';
import { fillBase } from './base-image.js';
import { copyCheckout, run, SLOW } from './checkout.js';

const CHROOT = ['--isolation', 'chroot'];

/** Builds the Dockerfile in a store of its own, and makes a container of the result. */
async function buildImage() {
  const [checkout, store] = [await copyCheckout(), tempFolder()];
  const flags = ['--storage-driver', 'vfs', '--root', join(store, 'root'), '--runroot', join(store, 'run')];
  const buildah = (...args) => run(checkout, 'buildah', ...flags, ...args);

  const [cache, registry] = await Promise.all(['cache', 'registry'].map((key) => run(checkout, 'npm', 'get', key)));
  const env = ['PATH=/usr/local/bin:/usr/bin', 'npm_config_offline=true', 'npm_config_cache=/npm-cache'];

  const base = await buildah('from', 'scratch');
  await fillBase(await buildah('mount', base));
  await buildah('config', ...[...env, `npm_config_registry=${registry}`].flatMap((one) => ['--env', one]), base);
  await buildah('commit', '--rm', '--format', 'docker', base, 'localhost/base');
  // Only Docker's format has a health check.
  const options = ['--format', 'docker', '--pull-never', '--build-arg', 'BASE=localhost/base'];
  const build = () =>
    buildah('bud', ...CHROOT, ...options, '-v', `${cache}:/npm-cache`, '-t', 'localhost/ringway', '.');
  // The build has no network of its own: it installs from npm's cache, which is filled here if it lacks something.
  await build().catch(async (error) => {
    if (!error.message.includes('ENOTCACHED')) throw error;
    await run(checkout, 'npm', 'ci', '--include=dev', '--ignore-scripts');
    await build();
  });

  const container = await buildah('from', '--pull-never', 'localhost/ringway');
  return {
    config: JSON.parse(await buildah('inspect', container)).Docker.config,
    root: await buildah('mount', container),
    packages: JSON.parse(readFileSync(join(checkout, 'package-lock.json'), 'utf8')).packages,
    start: (command, ...extra) =>
      startProcess('buildah', [...flags, 'run', ...CHROOT, ...extra, container, '--', ...command], {
        stopSignal: 'SIGTERM',
      }),
  };
}

/** The process at the end of buildah's chain of children. */
function innermost(pid) {
  const threads = readdirSync(`/proc/${pid}/task`);
  const children = threads.map((id) => readFileSync(`/proc/${pid}/task/${id}/children`, 'utf8')).join('');
  return children ? innermost(Number.parseInt(children, 10)) : pid;
}

describeWith(['buildah', 'git'], 'the image', () => {
  it('relays as user 1000 with nothing to write to, reports its health, and ends on SIGTERM', SLOW, async (test) => {
    test.skip(process.getuid() !== 0, 'buildah needs root to mount a container');
    const { config, root, packages, start } = await buildImage();

    const inside = Object.keys(packages).filter((path) => path && existsSync(join(root, 'opt/ringway', path)));
    expect(inside).toContain('node_modules/zod');
    expect(inside.filter((path) => packages[path].dev)).toEqual([]);
    expect(config.User).toBe('1000:1000');
    const writable = '-mindepth 1 ! -type l ( -uid 1000 -o -gid 1000 -o -perm -o+w )'.split(' ');
    expect(await run(root, 'find', '.', ...writable)).toBe('');

    const folder = tempFolder();
    const settings = configFor(await startUpstreams(3), { missingKey: 'reject' });
    writeConfig(settings, join(folder, 'ringway.yaml'));
    const proxy = start([...config.Entrypoint, ...config.Cmd], '-v', `${folder}:/etc/ringway:ro`);
    const ready = await until(() => {
      if (proxy.child.exitCode !== null) throw new Error(`the container exited: ${proxy.stderr}${proxy.stdout}`);
      return /^.*"ready".*\n/m.exec(proxy.stdout);
    });
    const { listen, admin } = JSON.parse(ready[0]);
    expect(new Set(await owners(listen[0].split(':')[1], keys(60)))).toEqual(new Set(['a', 'b', 'c']));
    const pid = innermost(proxy.child.pid);
    expect(readFileSync(`/proc/${pid}/cmdline`, 'utf8')).toMatch(/^node.\/usr\/local\/bin\/ringway.serve/);
    expect(readFileSync(`/proc/${pid}/status`, 'utf8')).toMatch(/^Uid:(\t1000){4}$/m);

    const [form, ...check] = config.Healthcheck.Test;
    const health = (address) => start(check, '--env', `RINGWAY_ADMIN=${address}`).exited;
    expect(form).toBe('CMD');
    expect(await health(admin)).toBe(0);
    // The proxy's own port answers too, but with 400: the check has no key.
    expect(await health(listen[0])).toBe(1);
    // An engine signals the container's first process. `buildah run` does not pass a signal on.
    process.kill(pid, 'SIGTERM');
    expect(await proxy.exited).toBe(0);
    expect(await health(admin)).toBe(1);
  });
});
