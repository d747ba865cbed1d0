import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { shortageIn } from '../resources/shortage.js';
import { fileProblem } from '../util/errors.js';
import { decodeText } from '../util/text.js';

export const MAX_CONFIG_BYTES = 1024 * 1024;

/** A shortage of ours is passed on as it is, since it is no fault of the file's. */
export async function readSmallText(file: string): Promise<string> {
  const bytes = await buffer(createReadStream(file, { end: MAX_CONFIG_BYTES })).catch((error) => {
    throw shortageIn(error) ? error : new Error(fileProblem(error));
  });
  if (bytes.length > MAX_CONFIG_BYTES) throw new Error('the file is larger than the limit of 1 MiB');
  return decodeText(bytes);
}
