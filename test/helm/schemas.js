// Checks manifests against the models that are generated from the Kubernetes and Prometheus Operator schemas.
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startProcess, tempFolder } from '../support/system.js';
import { ROOT } from './chart.js';

function moduleOf({ apiVersion, kind }) {
  const operator = apiVersion.startsWith('monitoring.coreos.com/');
  return `${operator ? '@kubernetes-models/prometheus-operator' : 'kubernetes-models'}/${apiVersion}/${kind}`;
}

/** Throws on a wrong type or a missing field, but passes over an unknown one. */
export async function validate(manifest) {
  const { [manifest.kind]: Model } = await import(moduleOf(manifest));
  new Model(manifest).validate();
}

/** The compiler's complaints about the manifests as literals of the models' types. These include unknown fields. */
export async function typeErrors(manifests) {
  const folder = tempFolder();
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const files = manifests.map((manifest, index) => {
    const file = `${manifest.kind}-${index}.ts`;
    const type = `import('${moduleOf(manifest)}').I${manifest.kind}`;
    writeFileSync(join(folder, file), `export const manifest: ${type} = ${JSON.stringify(manifest, null, 2)};\n`);
    return file;
  });
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'preserve'];
  const run = startProcess(join(ROOT, 'node_modules/.bin/tsc'), [...flags, ...files], { cwd: folder });
  return (await run.exited) === 0 ? '' : `tsc failed:\n${run.stdout}${run.stderr}`;
}
