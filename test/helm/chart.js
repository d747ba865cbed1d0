// Runs Helm on the chart. No command here talks to a cluster.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse, parseAllDocuments } from 'yaml';
import { addHelmToPath } from '../../scripts/helm.js';
import { startProcess, tempFolder } from '../support/system.js';

addHelmToPath();

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CHART = join(ROOT, 'helm/ringway');
export const NAMESPACE = 'shop';

export const read = (path) => readFileSync(join(ROOT, path), 'utf8');
export const example = (name) => parse(read(`helm/ringway/examples/${name}`));
export const ALL_OPTIONS = parse(read('test/helm/all-options.yaml'));

/** Sets of values, by name. */
export const VARIANTS = {
  defaults: {},
  'all options': ALL_OPTIONS,
  'the guide': parse(/```yaml\n(# values\.yaml\n.*?)```/s.exec(read('docs/kubernetes.md'))[1]),
  ...Object.fromEntries(readdirSync(join(CHART, 'examples')).map((name) => [name, example(name)])),
};

/** Each of `layers` becomes a values file, and later ones win. */
export async function helm(args, ...layers) {
  const folder = tempFolder();
  const files = layers.flatMap((values, index) => {
    const file = join(folder, `${index}.json`);
    writeFileSync(file, JSON.stringify(values));
    return ['--values', file];
  });
  const run = startProcess('helm', [...args, '--namespace', NAMESPACE, ...files]);
  const code = await run.exited;
  return { code, stdout: run.stdout, stderr: run.stderr };
}

export async function render(...layers) {
  return releaseOf(await helm(['template', 'ringway', CHART], ...layers));
}

/** What `helm template` printed. `find` takes a kind, and the end of the name where there are several of it. */
export function releaseOf({ code, stdout, stderr }) {
  if (code !== 0) throw new Error(stderr);
  // Kubernetes reads YAML 1.1, where "on" and "no" are not strings.
  const manifests = parseAllDocuments(stdout, { version: '1.1' }).map((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS();
  });
  const { metadata, spec } = manifests.find(({ kind }) => kind === 'Deployment');
  const find = (kind, suffix = '') =>
    manifests.find((one) => one.kind === kind && one.metadata.name === metadata.name + suffix);
  return {
    manifests,
    find,
    template: spec.template,
    container: spec.template.spec.containers[0],
    config: parse(find('ConfigMap').data['ringway.yaml']),
  };
}
