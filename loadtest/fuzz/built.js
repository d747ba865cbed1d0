// A module hook: the drivers in test/support import from src/, and here they get the build in its place.
const SOURCE = new URL('../../src/', import.meta.url).href;
const BUILD = new URL('../../dist/', import.meta.url).href;

export function resolve(specifier, context, next) {
  const url = specifier.startsWith('.') ? new URL(specifier, context.parentURL).href : '';
  return next(url.startsWith(SOURCE) ? BUILD + url.slice(SOURCE.length) : specifier, context);
}
