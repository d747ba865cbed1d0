import { z } from 'zod';
import { ValueError } from './address.js';
import { checked, matching, oneOrMore, section, suggest, token } from './values.js';

const WORDS = ['path', 'normalPath', 'uri', 'host', 'ip'] as const;
const EXPECTED = 'path, normalPath, uri, host, ip, or a map with one of cookie, header, query, path, pathParam, all';

export type KeySource =
  | { readonly kind: (typeof WORDS)[number] }
  | { readonly kind: 'cookie' | 'header' | 'query' | 'pathParam'; readonly name: string }
  | { readonly kind: 'segment'; readonly pattern: string }
  | { readonly kind: 'all'; readonly parts: readonly KeySource[]; readonly separator?: string };

const word = z
  .string()
  .meta({ examples: [...WORDS] })
  .transform(
    checked((text: string): KeySource => {
      const kind = WORDS.find((known) => known === text);
      if (kind) return { kind };
      if (/^(cookie|header|query|pathParam)$/.test(text)) throw new ValueError(`needs a name; write { ${text}: NAME }`);
      throw new ValueError(
        `"${text}" is not a key source; ${suggest(text, [...WORDS, 'cookie', 'header', 'query', 'pathParam'])}`,
      );
    }),
  );

const named = {
  cookie: matching(/^[!-:<>-~]+$/, 'a cookie name').optional(),
  header: token.optional(),
  query: matching(/^[!"$%'-<>-~]+$/, 'a parameter name, percent-encoded as in a request').optional(),
  pathParam: matching(/^[\w.~%-]+$/, 'the name of a path parameter, as in /page;NAME=value').optional(),
  path: matching(
    /^(\/(?!:)[!"$-.0->@-~]*)*\/:\w+(\/(?!:)[!"$-.0->@-~]*)*$/,
    'a path with exactly one ":name" segment, as in /tenants/:id',
  ).optional(),
};

interface Written extends Partial<Record<keyof typeof named | 'separator', string>> {
  all?: KeySource[];
}

function toSource({ separator, ...written }: Written): KeySource {
  const { cookie, header, query, path, pathParam, all } = written;
  if (Object.values(written).filter((value) => value !== undefined).length !== 1) {
    throw new ValueError('give exactly one source here; use a list for fallbacks, or "all" to join several');
  }
  if (all) return { kind: 'all', parts: all, separator };
  if (separator !== undefined) throw new ValueError('"separator" goes only with "all"');
  if (path) return { kind: 'segment', pattern: path.replace(/\/:\w+/, '/:key').replace(/\/$/, '') };
  if (pathParam) return { kind: 'pathParam', name: pathParam };
  if (header) return { kind: 'header', name: header.toLowerCase() };
  return cookie ? { kind: 'cookie', name: cookie } : { kind: 'query', name: query as string };
}

const part = z.union([word, section(named).transform(checked(toSource))], { error: `expected ${EXPECTED}` });
const joinable = section({
  ...named,
  all: z.array(part).min(1, 'the list is empty').max(8).optional(),
  separator: z.string().max(8).optional(),
});

export const keySchema = oneOrMore(z.union([word, joinable.transform(checked(toSource))]), EXPECTED);

export function describeKey(sources: readonly KeySource[]): string {
  return sources.map(describeSource).join(', else ');
}

function describeSource(source: KeySource): string {
  if (source.kind === 'all') {
    const between = source.separator === undefined ? ' + ' : ` + ${JSON.stringify(source.separator)} + `;
    return source.parts.map(describeSource).join(between);
  }
  if (source.kind === 'segment') return `path ${source.pattern}`;
  return 'name' in source ? `${source.kind} ${source.name}` : source.kind;
}
