// The members of a collection, by PROPFIND (RFC 4918 section 9.1).
import { normalPath } from '../../http/normal-path.js';
import { checkStatus, type Parser } from './source.js';
import type { FolderFormat, Member } from './walk.js';
import { type XmlHandler, XmlReader } from './xml.js';

const ADVICE = 'allow PROPFIND, as "Dav On" does in Apache; for nginx, list by autoindex';
const HEADERS = { depth: '1', 'content-type': 'application/xml; charset=utf-8' };
const BODY =
  '<?xml version="1.0" encoding="utf-8"?><propfind xmlns="DAV:"><prop><resourcetype/><getcontentlength/></prop></propfind>';
const MAX_TEXT = 16 * 1024;

/** The elements that matter, by their parents. All are in the namespace "DAV:". */
const CHILDREN: Record<string, readonly string[]> = {
  document: ['multistatus'],
  multistatus: ['response'],
  response: ['href', 'status', 'propstat'],
  propstat: ['prop', 'status'],
  prop: ['resourcetype', 'getcontentlength'],
  resourcetype: ['collection'],
};
const WITH_TEXT = new Set(['href', 'status', 'getcontentlength']);

/** What a `response` says, or one `propstat` in it. */
interface Facts {
  href?: string;
  status?: number;
  isFolder?: boolean;
  size?: number;
}

export const WEBDAV: FolderFormat = (target) => ({
  method: 'PROPFIND',
  target,
  headers: HEADERS,
  body: BODY,
  parserFor(reply) {
    checkStatus(reply, 'the PROPFIND of a folder', ADVICE);
    return new Multistatus(target);
  },
});

class Multistatus implements Parser<Member>, XmlHandler {
  readonly #xml = new XmlReader(this);
  readonly #target: string;
  readonly #folder: string;
  /** The open elements, with "" for one that does not matter. */
  readonly #path = ['document'];
  readonly #members: Member[] = [];
  #text = '';
  #response: Facts = {};
  #propstat: Facts = {};
  #sawFolder = false;

  constructor(target: string) {
    this.#target = target;
    this.#folder = normalPath(target);
  }

  write(text: string): Member[] {
    this.#xml.write(text);
    return this.#members.splice(0);
  }

  end(): Member[] {
    this.#xml.end();
    if (!this.#sawFolder) throw wrong('does not describe the folder that was asked for');
    return [];
  }

  open(namespace: string, name: string): void {
    const parent = this.#current;
    const matters = namespace === 'DAV:' && CHILDREN[parent]?.includes(name);
    if (parent === 'document' && !matters) throw wrong('is not a multistatus');
    this.#path.push(matters ? name : '');
    if (!matters) return;
    this.#text = '';
    if (name === 'response') this.#response = {};
    else if (name === 'propstat') this.#propstat = {};
    else if (name === 'resourcetype' || name === 'collection') this.#propstat.isFolder = name === 'collection';
  }

  text(text: string): void {
    if (!WITH_TEXT.has(this.#current)) return;
    this.#text += text;
    if (this.#text.length > MAX_TEXT) throw wrong(`has a value of more than ${MAX_TEXT} bytes`);
  }

  close(): void {
    switch (this.#path.pop()) {
      case 'href':
        if (this.#response.href !== undefined) throw wrong('has one response for several members');
        this.#response.href = trim(this.#text);
        break;
      case 'status': {
        const facts = this.#current === 'response' ? this.#response : this.#propstat;
        facts.status = Number(/^HTTP\/[\d.]+ (\d{3})\b/.exec(trim(this.#text))?.[1] ?? 0);
        break;
      }
      case 'getcontentlength':
        if (/^\d{1,15}$/.test(trim(this.#text))) this.#propstat.size = Number(this.#text);
        break;
      case 'propstat':
        if (this.#propstat.status !== 200) break;
        this.#response.isFolder ??= this.#propstat.isFolder;
        this.#response.size ??= this.#propstat.size;
        break;
      case 'response':
        this.#add(this.#response);
    }
  }

  get #current(): string {
    return this.#path[this.#path.length - 1];
  }

  #add({ href, status = 200, isFolder, size }: Facts): void {
    if (!href) throw wrong('has a response without an href');
    // The member has gone since the folder was opened.
    if (status === 404) return;
    if (status !== 200)
      throw new Error(`the listing gives status ${status} for a member; let the store read all it holds`);
    const path = this.#pathOf(href);
    const within = path.endsWith('/') ? path : `${path}/`;
    if (within === this.#folder) {
      this.#sawFolder = isFolder === true;
      return;
    }
    const name = within.slice(this.#folder.length, -1);
    if (!within.startsWith(this.#folder) || name.includes('/')) {
      throw new Error(
        'the listing names something outside the folder that was asked for; see that no path is rewritten',
      );
    }
    if (isFolder === undefined && size === undefined)
      throw wrong('does not say whether a member is a file or a folder');
    if (!isFolder && path === within) throw wrong('has a file whose href ends in a slash');
    this.#members.push({ name, isFolder: isFolder === true, size });
  }

  /** The host of a URL is dropped, since a store may know itself by any name. Only the store is ever asked. */
  #pathOf(href: string): string {
    if (/[?#]|%(?![\da-f]{2})/i.test(href)) throw wrong('has an href that is not percent-encoded');
    const origin = /^(?:https?:)?\/\/[^/]*/i.exec(href);
    if (origin) return normalPath(href.slice(origin[0].length));
    return normalPath(href[0] === '/' ? href : this.#target + href);
  }
}

/** Unlike `String.trim`, this leaves the byte 0xA0, in which many characters of UTF-8 end. */
function trim(text: string): string {
  let [start, end] = [0, text.length];
  while (start < end && text[start] <= ' ') start++;
  while (end > start && text[end - 1] <= ' ') end--;
  return text.slice(start, end);
}

function wrong(problem: string): Error {
  return new Error(`the listing ${problem}; ${ADVICE}`);
}
