import type { IncomingMessage, ServerResponse } from 'node:http';
import { normalPath } from '../http/normal-path.js';
import { Sample } from './samples.js';

export const LISTING = '/_keys';
const MOST = { objects: 1000, bytes: 16_384 };

interface Stored {
  readonly target: string;
  readonly bytes: Buffer;
  readonly modified: string;
}

/** A sample that keeps objects in memory, and so comes back empty after a stop. */
export class SampleStore extends Sample {
  readonly objects = new Map<string, Stored>();

  override stop(): void {
    super.stop();
    this.objects.clear();
  }

  protected override answer(request: IncomingMessage, response: ServerResponse): void {
    const [target] = (request.url as string).split('?');
    const name = normalPath(target);
    const object = this.objects.get(name);
    const end = (status: number): void => void response.writeHead(status).end();
    response.setHeader('X-Upstream', this.id);
    if (target === LISTING) response.end([...this.objects.values()].map((one) => `${one.target}\n`).join(''));
    else if (request.method === 'PUT') this.#put(name, target, request).then(end, () => response.destroy());
    else if (request.method === 'DELETE') end(this.objects.delete(name) ? 204 : 404);
    else if (request.method !== 'GET' && request.method !== 'HEAD') end(405);
    else if (!object) end(404);
    else {
      response.writeHead(200, { 'Content-Length': object.bytes.length, 'Last-Modified': object.modified });
      response.end(object.bytes);
    }
  }

  async #put(name: string, target: string, request: IncomingMessage): Promise<number> {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of request) {
      size += chunk.length;
      if (size <= MOST.bytes) chunks.push(chunk);
    }
    if (size > MOST.bytes) return 413;
    if (this.objects.size >= MOST.objects && !this.objects.has(name)) return 507;
    const modified = request.headers['last-modified'] ?? new Date().toUTCString();
    this.objects.set(name, { target, bytes: Buffer.concat(chunks), modified });
    return 201;
  }
}
