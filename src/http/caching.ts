import { Field } from './fields.js';
import type { ResponseHead } from './response-head.js';

/** Shared caches obey these in preference to `Cache-Control`. */
const FOR_SHARED_CACHES = /^(.+-cache-control|surrogate-control|edge-control|x-accel-expires)$/;
/** RFC 9110 section 5.6.4. The closing quote is optional, so that no match fails and is tried again further on. */
const DIRECTIVE = /(?:[^,"]|"(?:[^"\\]|\\.)*"?)+/g;
const QUOTES_CLOSED = /^(?:[^"]|"(?:[^"\\]|\\.)*")*$/;

/** Keeps a response out of shared caches (RFC 9111 section 5.2.2.7), and leaves the browser's own as it was. */
export function makePrivate(head: ResponseHead): void {
  const kept = ['private'];
  for (let index = 0; index < head.count; index++) {
    if (head.kind(index) !== Field.Other) continue;
    const name = head.name(index).toLowerCase();
    if (name === 'cache-control') {
      const directives = directivesOf(head.value(index));
      kept.push(...directives.filter((directive) => !/^(public|private|s-maxage|)\s*(=|$)/i.test(directive)));
    } else if (!FOR_SHARED_CACHES.test(name)) {
      continue;
    }
    head.drop(index);
  }
  head.add('Cache-Control', kept.join(', '));
}

/** An open quote may hide any directive, and would swallow those put after it. The strictest one takes its place. */
function directivesOf(list: string): string[] {
  return (list.match(DIRECTIVE) ?? []).map((directive) =>
    QUOTES_CLOSED.test(directive) ? directive.trim() : 'no-store',
  );
}
