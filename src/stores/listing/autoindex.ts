// nginx's listing of a folder in JSON. It is not quite JSON: the bytes of a name come as they are, UTF-8 or not.
import { checkStatus, type Parser, type Reply } from './source.js';
import type { FolderFormat, Member } from './walk.js';

const ADVICE = 'set "autoindex on" and "autoindex_format json" in nginx';
const MAX_ENTRY = 32 * 1024;
const NOT_BLANK = /[^ \t\r\n]/g;
/** An object with no other inside it. */
const ENTRY = /\{[^"}]*(?:"[^"\\]*(?:\\.[^"\\]*)*"[^"}]*)*\}/sy;

export const AUTOINDEX: FolderFormat = (target) => ({ method: 'GET', target, parserFor });

function parserFor(reply: Reply): Parser<Member> {
  checkStatus(reply, 'the GET of a folder', ADVICE);
  // nginx dates every file and no listing. The body cannot tell them apart, since a client may have written it.
  if (reply.field('last-modified') !== undefined) {
    throw new Error(
      'a file, such as index.html, was served in place of a listing; set "index" in nginx to a name that no object has',
    );
  }
  return new AutoindexParser();
}

class AutoindexParser implements Parser<Member> {
  #rest = '';
  /** The characters that may come next. */
  #expected = '[';

  write(piece: string): Member[] {
    const text = this.#rest + piece;
    const members: Member[] = [];
    let at = 0;
    for (;;) {
      NOT_BLANK.lastIndex = at;
      at = NOT_BLANK.test(text) ? NOT_BLANK.lastIndex - 1 : text.length;
      if (at === text.length) break;
      const next = text[at];
      if (!this.#expected.includes(next)) {
        throw next === '<' && this.#expected === '[' ? wrong('is HTML or XML, not JSON') : malformed();
      }
      if (next === '{') {
        ENTRY.lastIndex = at;
        if (!ENTRY.test(text)) break;
        const member = memberOf(text.slice(at, ENTRY.lastIndex));
        if (member) members.push(member);
        at = ENTRY.lastIndex;
      } else {
        at++;
      }
      this.#expected = FOLLOWERS[next];
    }
    this.#rest = text.slice(at);
    if (this.#rest.length > MAX_ENTRY) throw wrong(`has an entry of more than ${MAX_ENTRY} bytes`);
    return members;
  }

  end(): Member[] {
    if (this.#expected !== '') throw new Error('the listing was cut short: its JSON does not end');
    return [];
  }
}

const FOLLOWERS: Record<string, string> = { '[': '{]', '{': ',]', ',': '{', ']': '' };

function memberOf(entry: string): Member | undefined {
  const { name, type, size } = parse(entry);
  if (typeof name !== 'string') throw malformed();
  if (type === 'directory') return { name, isFolder: true };
  // A socket, a pipe, a device or a link to nothing, none of which can be read as an object.
  if (type === 'other') return undefined;
  if (type !== 'file' || (size !== undefined && !(Number.isSafeInteger(size) && Number(size) >= 0))) throw malformed();
  return { name, isFolder: false, size: size as number | undefined };
}

function parse(entry: string): Record<string, unknown> {
  try {
    return JSON.parse(entry.includes('\\u') ? entry.replace(/(?:\\u[\da-fA-F]{4})+|\\./g, asBytes) : entry);
  } catch {
    // The parser's own message would quote a name.
    throw malformed();
  }
}

/** nginx escapes only ASCII. Where another server escapes more, the name is in UTF-8. */
function asBytes(escapes: string): string {
  return JSON.stringify(Buffer.from(JSON.parse(`"${escapes}"`)).toString('latin1')).slice(1, -1);
}

function malformed(): Error {
  return wrong("is not nginx's JSON");
}

function wrong(problem: string): Error {
  return new Error(`the listing ${problem}; ${ADVICE}`);
}
