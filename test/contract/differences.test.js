import { readdirSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { PAIRS } from './pairs.js';

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');

it.each(PAIRS.filter(({ page }) => page))(
  'the $name differs only where a test and its page say so',
  ({ page, differences }) => {
    const table = read(`../../docs/${page}`).split('## How requests differ')[1].split('\n## ')[0];
    const documented = [...table.matchAll(/^\| (\w[\w ]*?) \|/gm)].slice(1).map(([, topic]) => topic);
    expect(documented.sort()).toEqual([...differences].sort());
    const tests = readdirSync(new URL('.', import.meta.url))
      .map(read)
      .join('');
    expect(differences.filter((topic) => !tests.includes(`differs('${topic}')`))).toEqual([]);
  },
);
