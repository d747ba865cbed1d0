// Stands in for a kubelet: runs the rendered container as a local process, with its variables and volumes.
import { mkdirSync, mkdtempSync, readlinkSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { createAuthority } from '../support/certificates.js';
import { request } from '../support/client.js';
import { ringway, serve } from '../support/ringway.js';
import { freePort, tempFolder, until } from '../support/system.js';
import { NAMESPACE } from './chart.js';

/** What any Secret holds under `key`. */
export const secretValue = (name, key) => `the-${key}-of-secret-${name}`;

/** A pod that has not started. Its paths move into a folder, and its ports to free ones on loopback. */
export async function createPod(release) {
  const root = tempFolder();
  const { container, template } = release;
  const ports = new Map();
  const localise = (text) =>
    text
      .replaceAll('/etc/ringway', `${root}/etc/ringway`)
      .replace(/(?<=(?:address|listen): )\d+$/gm, (port) => `127.0.0.1:${ports.get(Number(port))}`);
  const volumes = container.volumeMounts.map(({ name, mountPath }) => ({
    folder: localise(mountPath),
    ...template.spec.volumes.find((volume) => volume.name === name),
  }));

  const mountConfig = async (next) => {
    for (const { containerPort } of next.container.ports) {
      if (!ports.has(containerPort)) ports.set(containerPort, await freePort());
    }
    const { folder, configMap } = volumes.find((volume) => volume.configMap);
    const { data } = next.manifests.find(
      ({ kind, metadata }) => kind === 'ConfigMap' && metadata.name === configMap.name,
    );
    project(folder, Object.fromEntries(Object.entries(data).map(([name, text]) => [name, localise(text)])));
  };
  await mountConfig(release);

  const secrets = volumes.filter((volume) => volume.secret);
  const authority = secrets.length > 0 ? createAuthority() : undefined;
  for (const { folder, secret } of secrets) {
    const { cert, key } = authority.issue(`${secret.secretName}.test`);
    project(folder, { 'tls.crt': cert, 'tls.key': key, 'ca.crt': authority.cert });
  }

  const env = Object.fromEntries(container.env.map((variable) => [variable.name, valueIn(variable)]));
  const args = container.args.slice(1).map(localise);
  const portNamed = (name) => ports.get(container.ports.find((port) => port.name === name).containerPort);
  const pod = {
    authority,
    check: () => ringway(['check', ...args], { env }),
    async start() {
      pod.proxy = await serve(undefined, { file: args.at(-1), args, env });
      return pod;
    },
    /** Where a port of the public Service leads. */
    servicePort: (number) =>
      portNamed(release.find('Service').spec.ports.find(({ port }) => port === number).targetPort),
    async probe(kind) {
      const { path, port } = container[`${kind}Probe`].httpGet;
      return (await request(portNamed(port), { path })).status;
    },
    /** Delivers another release's ConfigMap, with no signal, and gives the log line that the proxy answers with. */
    async update(next) {
      const answers = () => pod.proxy.logs().filter(({ msg }) => msg === 'reloaded' || msg === 'reload failed');
      const before = answers().length;
      await mountConfig(next);
      return until(() => answers()[before]);
    },
  };
  return pod;
}

export async function startPod(release) {
  return (await createPod(release)).start();
}

function valueIn({ value, valueFrom }) {
  if (!valueFrom) return value;
  const { secretKeyRef, fieldRef } = valueFrom;
  if (secretKeyRef) return secretValue(secretKeyRef.name, secretKeyRef.key);
  return { 'metadata.namespace': NAMESPACE }[fieldRef.fieldPath];
}

/** Writes a volume as the kubelet does: each file is a link through "..data", which is swapped in one step. */
function project(folder, files) {
  const first = mkdirSync(folder, { recursive: true }) !== undefined;
  const [link, version] = [join(folder, '..data'), mkdtempSync(join(folder, '..version-'))];
  const old = first ? undefined : readlinkSync(link);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(version, name), text);
  symlinkSync(basename(version), `${link}_tmp`);
  renameSync(`${link}_tmp`, link);
  if (old) rmSync(join(folder, old), { recursive: true });
  else for (const name of Object.keys(files)) symlinkSync(join('..data', name), join(folder, name));
}
