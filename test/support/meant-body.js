// A plain, lenient reading of responses that shares no code with the scanner. Text is one byte a character.

/** The body of the final response, or undefined if there is no telling. */
export function meantBody(text, method) {
  const match = /^[\r\n]*HTTP\S+\s+(\d{3})(.*?\n)\r?\n/s.exec(text);
  if (!match) return undefined;
  const [status, rest] = [Number(match[1]), text.slice(match[0].length)];
  if (status === 101) return rest;
  if (status < 200) return meantBody(rest, method);
  if (method === 'HEAD' || status === 204 || status === 304) return '';

  const lines = match[2]
    .replace(/\r?\n[ \t]/g, ' ')
    .toLowerCase()
    .split(/\r?\n/)
    .slice(1);
  const items = (name) =>
    lines
      .filter((line) => line.split(':')[0].trimEnd() === name)
      .flatMap((line) => line.slice(line.indexOf(':') + 1).split(','))
      .map((item) => item.trim());
  const [codings, lengths] = [items('transfer-encoding'), items('content-length')];
  if (lengths.some((length) => !/^\d+$/.test(length) || Number(length) !== Number(lengths[0]))) return undefined;
  if (codings.length > 0) return `${codings}` === 'chunked' ? unchunk(rest) : undefined;
  return lengths.length > 0 ? rest.slice(0, Number(lengths[0])) : rest;
}

function unchunk(text) {
  const sizeLine = /([\da-f]+)[ \t]*(?:;[^\r\n]*)?\r?\n/iy;
  let body = '';
  for (let match = sizeLine.exec(text); match; match = sizeLine.exec(text)) {
    const size = Number.parseInt(match[1], 16);
    if (size === 0) return body;
    const end = sizeLine.lastIndex + size;
    const lineEnd = /^\r?\n/.exec(text.slice(end, end + 2));
    if (!lineEnd) return undefined;
    body += text.slice(sizeLine.lastIndex, end);
    sizeLine.lastIndex = end + lineEnd[0].length;
  }
  return undefined;
}
