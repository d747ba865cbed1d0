// A copy that fails its check may be damaged, or a client's write. The command keeps no record, so it leaves a mark on the
// source, or its next run would take that copy for the newest. A mark names one copy, and means nothing once that has changed.
import { createHash } from 'node:crypto';
import { probeName } from '../routing/object-names.js';
import { Digest } from '../stores/digest.js';
import { probeBeside } from '../stores/probes.js';
import type { Copy, Location, StoreClient } from '../stores/store-client.js';
import { messageOf } from '../util/errors.js';

const TEXT = 'A copy of an object in this folder failed its check.\n';

/** Those of one object. */
export class Marks {
  readonly #location: Location;
  readonly #place: (name: string) => Location;

  constructor(location: Location, place = (name: string): Location => probeBeside(location, name)) {
    this.#location = location;
    this.#place = place;
  }

  async leave(source: StoreClient, target: StoreClient): Promise<void> {
    try {
      const copy = await target.head(this.#location);
      if (!copy) return;
      const { statusCode } = (await source.ask('PUT', this.#markOf(target, copy), undefined, TEXT)).resume();
      if (statusCode >= 300) throw source.error(`PUT of a mark answered ${statusCode}`);
    } catch (error) {
      const advice = `check it before the next run, which cannot be warned (${messageOf(error)})`;
      throw target.error(`it took the copy, but does not give the same bytes back; ${advice}`);
    }
  }

  /** Throws if `source` has a mark for this copy. */
  async check(source: StoreClient, target: StoreClient, copy: Copy): Promise<void> {
    const mark = new Digest();
    mark.update(Buffer.from(TEXT));
    if ((await source.digest(this.#markOf(target, copy))) !== mark.end()) return;
    throw target.error(
      `its copy failed its check in an earlier run; delete it there, or on ${source.id} if a client wrote it`,
    );
  }

  #markOf({ name }: StoreClient, { length, version, lastModified }: Copy): Location {
    const text = JSON.stringify([this.#location.path, name, length, version, lastModified]);
    return this.#place(probeName(createHash('sha256').update(text).digest()));
  }
}
