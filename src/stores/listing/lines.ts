// A listing that is one response, with a request target on each line.
import { isAll, TARGET } from '../../http/bytes.js';
import { MAX_HEAD } from '../../http/section.js';
import { checkStatus, type Parser, type Reply, type Source } from './source.js';
import type { Spool } from './spool.js';

const ADVICE = 'name a path that answers with one request target a line';

export async function readLines(source: Source, target: string, objects: Spool): Promise<void> {
  await source.ask({ method: 'GET', target, parserFor }, (targets) => objects.push(targets));
}

function parserFor(reply: Reply): Parser<string> {
  checkStatus(reply, 'the request for the listing', ADVICE);
  const [length, coding = ''] = [reply.field('content-length'), reply.field('transfer-encoding')];
  if (length === undefined && !/\bchunked$/i.test(coding)) {
    throw new Error(
      'the listing cannot be known to be whole; have the store send it with a Content-Length or in chunks',
    );
  }
  return new LineParser();
}

class LineParser implements Parser<string> {
  #rest = '';
  #number = 1;

  write(text: string): string[] {
    const lines = text.split('\n');
    lines[0] = this.#rest + lines[0];
    this.#rest = lines.pop() as string;
    const targets: string[] = [];
    for (const line of lines) {
      this.#checkLength(line);
      const target = (this.#number === 1 ? line.replace(/^\xef\xbb\xbf/, '') : line).replace(/\r$/, '');
      if (target[0] === '/' && isAll(TARGET, target)) targets.push(target);
      else if (/[^ \t]/.test(target)) throw this.#wrong('is not a request target, such as /a%20b');
      this.#number++;
    }
    this.#checkLength(this.#rest);
    return targets;
  }

  end(): string[] {
    return this.write('\n');
  }

  #checkLength(line: string): void {
    if (line.length > MAX_HEAD) throw this.#wrong(`is longer than ${MAX_HEAD} bytes`);
  }

  #wrong(problem: string): Error {
    return new Error(`line ${this.#number} of the listing ${problem}; ${ADVICE}`);
  }
}
