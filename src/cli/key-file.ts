import { createReadStream } from 'node:fs';
import { MAX_HEAD } from '../http/section.js';
import { codeOf, fileProblem } from '../util/errors.js';
import { encodingOf } from '../util/text.js';

const MAX_KEYS = 16_000_000;

/** Reads a key from each line of a file, or of standard input for "-", and yields them as they arrive. */
export async function* readKeys(file: string): AsyncGenerator<string[]> {
  const source = file === '-' ? 'standard input' : file;
  let [line, rest] = [1, ''];
  const take = (text: string): string => {
    const key = text.replace(/^[ \t\ufeff]+/, '').replace(/(?<![ \t])[ \t]+$/, '');
    if (key.length > MAX_HEAD) throw new Error(`${source}:${line}: this line is longer than any key can be`);
    // Either would hash as a key that nobody meant.
    if (/[\0\ufffd]/.test(key)) throw new Error(`${source}:${line}: this line is not UTF-8 or UTF-16 text`);
    line++;
    return key;
  };
  for await (const text of decode(file)) {
    // A final CR stays behind, since its LF may come next.
    const lines = (rest + text).split(/\r\n|\n|\r(?!$)/);
    rest = lines.pop() as string;
    yield lines.map(take).filter(Boolean);
    if (rest.length > 2 * MAX_HEAD) take('x'.repeat(rest.length));
  }
  yield [take(rest.replace(/\r$/, ''))].filter(Boolean);
}

export async function readAllKeys(file: string): Promise<string[]> {
  const keys: string[] = [];
  for await (const batch of readKeys(file)) {
    for (const key of batch) keys.push(key);
    if (keys.length > MAX_KEYS) throw new Error(`${file}: there are more than ${MAX_KEYS} keys; split the file`);
  }
  return keys;
}

async function* decode(file: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let first = Buffer.alloc(0);
  try {
    for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
      if (decoder) {
        yield decoder.decode(chunk, { stream: true });
        continue;
      }
      first = Buffer.concat([first, chunk]);
      if (first.length < 2) continue;
      decoder = new TextDecoder(encodingOf(first));
      yield decoder.decode(first, { stream: true });
    }
  } catch (error) {
    throw codeOf(error) ? new Error(`${file}: ${fileProblem(error)}`) : error;
  }
  yield decoder ? decoder.decode() : first.toString();
}
