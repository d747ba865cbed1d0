import { expect, it } from 'vitest';
import { CookieAffinity } from '../../src/routing/affinity/cookie.js';
import { cookieValue } from '../../src/routing/affinity/cookie-value.js';
import { requestHead } from '../support/scanner.js';

const secret = ['the secret that signs', 'the one before it'];

it.each(secret)('tells the cookie of a removed upstream from a forged one, under %s', (one) => {
  const affinity = new CookieAffinity('app', { name: 'lb', secret });
  const holderOf = (value) => affinity.open(requestHead('/', ['Host: a', `Cookie: lb=${value}`]), {}, {}).holder;
  affinity.update(['a', 'b'], { holders: new Map() });
  expect(holderOf(cookieValue(one, 'app', 'b'))).toBe('b');
  affinity.update(['a'], { holders: new Map() });
  expect(holderOf(cookieValue(one, 'app', 'b'))).toBe('');
  expect([cookieValue('a guess', 'app', 'b'), cookieValue(one, 'other', 'b')].map(holderOf)).toEqual([
    undefined,
    undefined,
  ]);
});
