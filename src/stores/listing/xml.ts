// As much of XML 1.0 and its namespaces as a WebDAV listing needs, read as a stream. There are no DTDs.

export interface XmlHandler {
  open(namespace: string, name: string): void;
  /** Bytes, with references resolved to UTF-8. The text of one element may come in several calls. */
  text(text: string): void;
  close(): void;
}

interface Element {
  readonly tag: string;
  /** The namespaces that it declares, by prefix. */
  readonly declared: ReadonlyMap<string, string> | undefined;
}

const MAX_TOKEN = 64 * 1024;
const MAX_NESTING = 32;
// Not \s, which takes the byte 0xA0 for a space.
const BLANK = '[ \\t\\r\\n]';
const NAME = '[\\w.:\\x80-\\xff-]+';
const ATTRIBUTE = `${BLANK}+(${NAME})${BLANK}*=${BLANK}*("[^"<]*"|'[^'<]*')`;
const ATTRIBUTES = new RegExp(ATTRIBUTE, 'g');
const START_TAG = new RegExp(`<(${NAME})((?:${ATTRIBUTE})*)${BLANK}*(/?)>`, 'y');
const END_TAG = new RegExp(`</(${NAME})${BLANK}*>`, 'y');
const ENTITIES = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }));

export class XmlReader {
  readonly #handler: XmlHandler;
  readonly #open: Element[] = [];
  #rest = '';
  #begun = false;

  constructor(handler: XmlHandler) {
    this.#handler = handler;
  }

  /** `piece` has one byte to a character. */
  write(piece: string): void {
    const text = this.#rest + piece;
    let at = 0;
    while (at < text.length) {
      const end = text[at] === '<' ? this.#markup(text, at) : this.#characters(text, at);
      if (end < 0) break;
      at = end;
    }
    this.#rest = text.slice(at);
    if (this.#rest.length > MAX_TOKEN) throw malformed(`a tag or text is longer than ${MAX_TOKEN} bytes`);
  }

  end(): void {
    if (this.#begun && this.#open.length === 0) this.#outside(this.#rest);
    else if (!this.#begun && /^[^<]/.test(this.#rest)) throw malformed('it has no element');
    else throw new Error('the listing was cut short: its XML does not end');
  }

  /** This and `#markup` return where the token ends, or -1 if it has not ended yet. */
  #characters(text: string, at: number): number {
    const end = text.indexOf('<', at);
    if (end < 0) return -1;
    if (this.#open.length > 0) this.#handler.text(resolve(text.slice(at, end)));
    else this.#outside(text.slice(at, end));
    return end;
  }

  #markup(text: string, at: number): number {
    const second = text[at + 1];
    if (second === '?') return past('?>', text, at + 2);
    if (second === '!') return this.#section(text, at);
    const pattern = second === '/' ? END_TAG : START_TAG;
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (!match) {
      if (text.includes('<', at + 1)) throw malformed('a tag cannot be read');
      return -1;
    }
    if (pattern === START_TAG) this.#start(match[1], match[2]);
    if (pattern === END_TAG || match[5]) this.#finish(match[1]);
    return at + match[0].length;
  }

  #section(text: string, at: number): number {
    if (text.startsWith('<!--', at)) return past('-->', text, at + 4);
    if (text.length < at + 9) return -1;
    if (!text.startsWith('<![CDATA[', at) || this.#open.length === 0) throw malformed('it has a DOCTYPE, as HTML does');
    const end = past(']]>', text, at + 9);
    if (end >= 0) this.#handler.text(text.slice(at + 9, end - 3));
    return end;
  }

  #start(tag: string, attributes: string): void {
    if (this.#begun && this.#open.length === 0) throw malformed('it goes on after its end');
    if (this.#open.length === MAX_NESTING) throw malformed(`elements are nested more than ${MAX_NESTING} deep`);
    this.#begun = true;
    this.#open.push({ tag, declared: attributes ? declarations(attributes) : undefined });
    const colon = tag.indexOf(':');
    this.#handler.open(this.#namespace(colon < 0 ? '' : tag.slice(0, colon)), tag.slice(colon + 1));
  }

  #finish(tag: string): void {
    if (this.#open.pop()?.tag !== tag) throw malformed('an end tag does not match');
    this.#handler.close();
  }

  #namespace(prefix: string): string {
    for (let depth = this.#open.length - 1; depth >= 0; depth--) {
      const namespace = this.#open[depth].declared?.get(prefix);
      if (namespace !== undefined) return namespace;
    }
    if (prefix !== '') throw malformed('a prefix is not declared');
    return '';
  }

  #outside(text: string): void {
    if (!/^(\xef\xbb\xbf)?[ \t\r\n]*$/.test(text)) throw malformed('it has text outside its root');
  }
}

function past(closer: string, text: string, from: number): number {
  const at = text.indexOf(closer, from);
  return at < 0 ? -1 : at + closer.length;
}

function declarations(attributes: string): Map<string, string> {
  const declared = new Map<string, string>();
  for (const [, name, quoted] of attributes.matchAll(ATTRIBUTES)) {
    if (name === 'xmlns' || name.startsWith('xmlns:')) declared.set(name.slice(6), resolve(quoted.slice(1, -1)));
  }
  return declared;
}

function resolve(text: string): string {
  if (!text.includes('&')) return text;
  return text.replace(/&(?:(\w+);|#(\d+|x[\da-fA-F]+);)?/g, (_, name = '', number?: string) => {
    const point = Number(`0${number}`);
    if (point > 0 && point <= 0x10ffff) return Buffer.from(String.fromCodePoint(point)).toString('latin1');
    const character = ENTITIES.get(name);
    if (character === undefined) throw malformed('an "&" starts no known reference');
    return character;
  });
}

function malformed(problem: string): Error {
  return new Error(`the listing is not WebDAV's XML: ${problem}; see that the store answers PROPFIND`);
}
