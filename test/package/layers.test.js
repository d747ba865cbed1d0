// The architecture page lists the layers, and the source must keep to them.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path/posix';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const PAGE = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
const TABLE = PAGE.split('## Layers')[1].split('\n## ')[0];
const LAYERS = [...TABLE.matchAll(/^\| `([\w.]+)\/?` \|/gm)].map(([, name]) => name);

/** The files of the project that a file names in any form of import, of types too. */
function importsOf(file, text) {
  const found = text.matchAll(/(?:\bfrom |\bimport |\bimport\()'(\.[^']*)\.js'/g);
  return [...found].map(([, path]) => `${normalize(join(dirname(file), path))}.ts`);
}

function upwardIn(graph) {
  const rank = (file) => LAYERS.indexOf(file.split('/')[0]);
  return [...graph].flatMap(([file, imports]) =>
    imports.flatMap((one) => (rank(one) > rank(file) ? `${file} > ${one}` : [])),
  );
}

function circlesIn(graph) {
  const [done, circles] = [new Set(), []];
  const visit = (file, path) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (done.has(file)) return;
    done.add(file);
    for (const next of graph.get(file)) visit(next, [...path, file]);
  };
  for (const file of graph.keys()) visit(file, []);
  return circles;
}

const graphOf = (files) => new Map(files.map(([file, text]) => [file, importsOf(file, text)]));
const SOURCE = graphOf(
  readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [file, readFileSync(join(ROOT, 'src', file), 'utf8')]),
);

it('the page lists every folder and file at the top of src, and no other', () => {
  expect([...LAYERS].sort()).toEqual(readdirSync(join(ROOT, 'src')).sort());
});

it('no file imports from a later layer, and none is part of a circle', () => {
  expect([...upwardIn(SOURCE), ...circlesIn(SOURCE)]).toEqual([]);
});

it.each([
  "import type { A } from '../cli/a.js';",
  "import {\n  a,\n} from '../cli/a.js';",
  "export * from '../cli/a.js';",
  "import '../cli/a.js';",
  "await import('../cli/a.js');",
])('%j would be found', (text) => {
  const graph = graphOf([
    ['util/b.ts', text],
    ['cli/a.ts', "import { b } from '../util/b.js';"],
  ]);
  expect([upwardIn(graph), circlesIn(graph)]).toEqual([['util/b.ts > cli/a.ts'], ['util/b.ts > cli/a.ts > util/b.ts']]);
});

it('every file that the page names exists', () => {
  const named = [...PAGE.matchAll(/`([\w/-]+\.ts)`/g)].map(([, file]) => file);
  expect(named.length).toBeGreaterThan(20);
  expect(named.filter((file) => !existsSync(join(ROOT, 'src', file)))).toEqual([]);
});
