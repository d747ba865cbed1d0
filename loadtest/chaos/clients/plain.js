import { request as httpRequest } from 'node:http';
import { trickle } from '../content.js';
import { examine, fieldsOf, keepCookie, outcomeOfError, targetOf, uploadOf } from '../messages.js';

const STALL_EVERY = 3 * 1024 * 1024;

/** Sends one request over a kept-alive connection, and resolves with its outcome. */
export function sendPlain(request, { agent, signal }) {
  const { method, upload, stall, cancelAfter } = request;
  const outgoing = httpRequest(`http://chaos.test${targetOf(request)}`, {
    method,
    headers: fieldsOf(request),
    agent,
    signal,
  });
  let cancelled = false;
  let heard = false;
  outgoing.on('socket', (socket) => socket.prependOnceListener('data', () => (heard = true)));
  const cancel = () => {
    cancelled = true;
    outgoing.destroy();
  };
  const timer = cancelAfter === undefined ? undefined : setTimeout(cancel, cancelAfter);

  return new Promise((resolve) => {
    const finish = (outcome) => {
      clearTimeout(timer);
      const ourDoing = cancelled && outcome.result === 'failed' && !(outgoing.res?.statusCode >= 400);
      if (!outgoing.writableFinished) outgoing.destroy();
      resolve(ourDoing ? { result: 'cancelled' } : outcome);
    };
    outgoing.on('error', (error) => {
      const outcome = outcomeOfError(error, !outgoing.reusedSocket && !heard);
      // A connection is turned away before its request is read, so even HEAD gets a body.
      if (method === 'HEAD' && !outgoing.reusedSocket && outgoing.res?.statusCode === 503) return;
      if (!outgoing.res || outcome.result === 'corrupt') finish(outcome);
    });
    outgoing.on('response', (response) => {
      const { statusCode: status, headers } = response;
      const pieces = [];
      let untilStall = 0;
      keepCookie(request, headers['set-cookie']);
      response.on('data', (piece) => {
        pieces.push(piece);
        untilStall -= piece.length;
        if (!stall || untilStall > 0) return;
        untilStall = STALL_EVERY;
        response.pause();
        setTimeout(() => response.resume(), stall);
      });
      response.on('close', () => {
        const complete = response.complete && response.readableEnded && !cancelled;
        const { 'x-answers': answers, 'content-length': length, 'x-unframed': unframed } = headers;
        finish({ ...examine(request, { status, answers, length, pieces, complete }), unframed: Boolean(unframed) });
      });
    });
    trickle(outgoing, uploadOf(request), upload.pieces ?? 1, upload.pause);
  });
}
