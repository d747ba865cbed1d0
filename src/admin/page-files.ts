import { readdir, readFile } from 'node:fs/promises';
import { extname } from 'node:path';

const FOLDER = new URL('./page/', import.meta.url);
const TYPES = new Map([
  ['.html', 'text/html; charset=utf-8'],
  ['.css', 'text/css; charset=utf-8'],
  ['.js', 'text/javascript; charset=utf-8'],
  ['.svg', 'image/svg+xml'],
]);
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
];
const headers = {
  'Content-Security-Policy': POLICY.join('; '),
  'X-Frame-Options': 'DENY',
  'Referrer-Policy': 'no-referrer',
};

export interface PageFile {
  readonly type: string;
  readonly body: string | Buffer;
  readonly headers?: Record<string, string>;
}

let files: Map<string, PageFile> | undefined;

/** The page's file for a request path. The path is only ever a key in a table, never part of a file name. */
export async function pageFile(path: string): Promise<PageFile | undefined> {
  if (path !== '/' && !path.startsWith('/page/')) return undefined;
  files ??= await readFiles();
  return files.get(path);
}

async function readFiles(): Promise<Map<string, PageFile>> {
  const found = new Map<string, PageFile>();
  for (const name of await readdir(FOLDER)) {
    const type = TYPES.get(extname(name));
    const path = name === 'index.html' ? '/' : `/page/${name}`;
    if (type) found.set(path, { type, headers, body: await readFile(new URL(name, FOLDER)) });
  }
  return found;
}
