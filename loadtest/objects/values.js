// Names of objects, and their bodies.
import { createHash } from 'node:crypto';

const ID_DIGITS = 8;
/** Each has only one way to be escaped, which `key: path` needs. */
const PLAIN_ODDITIES = [' x', '#x', '%x'];
const ODDITIES = [...PLAIN_ODDITIES, ':1', '?q=1', '+&;', 'é雪', '"\\', '%41'];

/** As a store has it: decoded. */
export function nameOf(random, label, key) {
  const folder = random.pick(['', '/a', '/a/b', '/c', '/d e']);
  const oddity = random.oneIn(4) ? random.pick(key === 'path' ? PLAIN_ODDITIES : ODDITIES) : '';
  return `${folder}/${label}${oddity}`;
}

export const targetOf = (name) => name.split('/').map(encodeURIComponent).join('/');

/** One of the targets that mean this name under `key: normalPath`. */
export function spellingOf(random, name) {
  const target = targetOf(name);
  return random.pick([
    target,
    target,
    target.replace(/%(3A|2B|26|3B|3D)/g, decodeURIComponent),
    target.replace(/%../g, (escaped) => escaped.toLowerCase()),
    target.replace(/\/(?=[^/]*$)/, random.pick(['//', '/./'])),
  ]);
}

/** Text of `size` bytes that only this write has. */
export function bodyOf({ id, size }) {
  const filler = createHash('shake256', { outputLength: size }).update(`${id}`).digest('base64');
  return `${id}`.padStart(ID_DIGITS, '0') + filler.slice(0, size - ID_DIGITS);
}

/** The id of the write whose whole body this is, or `garbled`. `writes` is indexed by id. */
export function valueIn(text, writes) {
  const write = writes[Number(text.slice(0, ID_DIGITS))];
  return write?.method === 'PUT' && text === bodyOf(write) ? write.id : 'garbled';
}
