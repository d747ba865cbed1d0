import { Field } from './fields.js';
import type { ResponseHead } from './response-head.js';

/** Shared caches obey these in preference to `Cache-Control`. */
const FOR_SHARED_CACHES = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires)$/;
const DIRECTIVE = /(?:[^,"]|"[^"]*")+/g;

/** Keeps a response out of shared caches (RFC 9111 section 5.2.2.7), and leaves the browser's own as it was. */
export function makePrivate(head: ResponseHead): void {
  const kept = ['private'];
  for (let index = 0; index < head.count; index++) {
    if (head.kind(index) !== Field.Other) continue;
    const name = head.name(index).toLowerCase();
    if (name === 'cache-control') {
      const directives = (head.value(index).match(DIRECTIVE) ?? []).map((directive) => directive.trim());
      kept.push(...directives.filter((directive) => !/^(public|private|s-maxage|)\s*(=|$)/i.test(directive)));
    } else if (!FOR_SHARED_CACHES.test(name)) {
      continue;
    }
    head.drop(index);
  }
  head.added += `Cache-Control: ${kept.join(', ')}\r\n`;
}
