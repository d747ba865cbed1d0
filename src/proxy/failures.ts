import { HttpError } from '../http/errors.js';
import { type Resource, shortageIn } from '../resources/shortage.js';
import type { Upstream } from '../routing/snapshot.js';
import { codeOf, messageOf } from '../util/errors.js';
import type { Failure } from './contracts.js';
import type { Fault } from './upstream-connection.js';

export const NO_ROUTE: Failure = { status: 404, message: 'no route matches this host and path' };
export const NO_KEY: Failure = { status: 400, message: 'the request has no routing key' };
export const NO_UPSTREAM: Failure = { status: 503, message: 'no upstream is available' };

const MESSAGES: Record<Fault, string> = {
  unreachable: 'the upstream could not be reached',
  timeout: 'the upstream did not answer in time',
  closed: 'the upstream closed the connection early',
  invalid: 'the upstream sent an invalid response',
};

/** The client learns the kind of fault, and never an address. */
export function failureOf(fault: Fault, upstream: Upstream, error?: Error): Failure {
  const cause = error === undefined || error instanceof HttpError ? error?.message : messageOf(error);
  return { status: fault === 'timeout' ? 504 : 502, message: MESSAGES[fault], cause, upstream };
}

export function shortageOf(shortage: Resource): Failure {
  return { status: 503, message: `the proxy is short of ${shortage}`, shortage };
}

/** Running out of descriptors, memory or ports says nothing about the upstream's health. */
export function isOurFault(error: unknown): boolean {
  return shortageIn(error) !== undefined || codeOf(error) === 'EADDRNOTAVAIL';
}
