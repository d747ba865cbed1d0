import { crc32 } from './hashes.js';
import type { PointScheme } from './ring.js';

/** The points of nginx's `hash KEY consistent`. An id plays the part of the address in a `server` line. */
export const NGINX_POINTS: PointScheme = {
  hash: crc32,
  count: (weight) => 160 * weight,
  points(id) {
    const [, host, port = ''] = /^unix:(.*)$/is.exec(id) ?? (/^(.*?)(?::(\d*))?$/s.exec(id) as RegExpExecArray);
    // Each point is the checksum of this and the point before it.
    const input = Buffer.from(`${host}\0${port}\0\0\0\0`);
    return () => {
      const point = crc32(input, 0, input.length);
      input.writeUInt32LE(point, input.length - 4);
      return point;
    };
  },
};
