// NTLM and Negotiate (RFC 4559) log in a connection, where every other scheme logs in a request.
import { LOWER } from './bytes.js';
import { Field } from './fields.js';
import type { Section } from './section.js';

const N = 110;
const CREDENTIALS = /^(ntlm|negotiate|nego2)(?![a-z])/i;
const CHALLENGE = /(?:^|,)[ \t]*(?:ntlm|negotiate|nego2)(?![a-z])/i;
const NEXT_STEP = /(?:^|,)[ \t]*(?:ntlm|negotiate|nego2)[ \t]+[^ \t,]/i;

/** Whether a request has credentials that may log its connection in. */
export function logsIn(head: Section): boolean {
  for (let at = head.indexOf(Field.Authorization); at >= 0; at = head.indexOf(Field.Authorization, at + 1)) {
    if (LOWER[head.bytes[head.valueStart(at)]] === N && CREDENTIALS.test(head.value(at))) return true;
  }
  return false;
}

/** Whether a response names such a scheme. */
export function offersLogin(head: Section): boolean {
  return (head.present & Field.Challenge) !== 0 && CHALLENGE.test(head.list(Field.Challenge));
}

/** Whether a response is a step in such a login, which can go on only over the same connection. */
export function continuesLogin(head: Section & { status: number }): boolean {
  return head.status === 401 && NEXT_STEP.test(head.list(Field.Challenge));
}
