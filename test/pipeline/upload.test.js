import { expect, it } from 'vitest';
import { Upload } from '../../src/pipeline/upload.js';
import { clock } from '../../src/util/clock.js';

it('lets a body fall behind its rate by bodyTimeout, whatever the one before it did', () => {
  const upload = new Upload();
  const after = (ms, bytes) => {
    upload.add(bytes);
    return upload.lapse(clock.now, ms, { bodyTimeout: 1000, minBodyRate: 1000 });
  };
  for (const _request of [1, 2]) {
    upload.begin(0);
    expect([after(1100, 100), after(500, 500), after(200, 0)]).toEqual([
      undefined,
      undefined,
      'the request body came too slowly',
    ]);
    upload.end();
  }
});
