// What is asked for. `upload` and `reply` give each body's size and pace. An `unframed` reply from an https
// upstream has no length, and ends at the close.

const KIB = 1024;
const BODYLESS = ['GET', 'HEAD', 'DELETE'];
const WITH_BODY = ['PUT', 'POST', 'PATCH'];
const METHODS = [...BODYLESS, ...WITH_BODY];

function body(random, least, most, pace) {
  return { size: random.between(least, most), chunked: random.oneIn(2), unframed: random.oneIn(4), ...pace };
}

const small = (random) => body(random, 0, 4 * KIB);
const slow = (random) => body(random, KIB, 128 * KIB, { pieces: random.between(3, 8), pause: random.between(20, 90) });
const large = (random) => body(random, 65 * KIB, 2048 * KIB);

/** For each kind: how many clients send it, their pause between requests in milliseconds, and a request. */
export const KINDS = {
  small: {
    clients: 4,
    pause: 10,
    draw: (random) => ({ method: random.pick(METHODS), upload: small(random), reply: small(random) }),
  },
  large: {
    clients: 2,
    pause: 100,
    draw: (random) => ({ method: random.pick(METHODS), upload: large(random), reply: large(random) }),
  },
  'slow upstream': {
    clients: 6,
    pause: 10,
    draw: (random) => ({
      method: random.pick(METHODS),
      upload: small(random),
      reply: { ...slow(random), delay: random.between(0, 400), unframed: random.oneIn(2), bait: true },
    }),
  },
  'slow writer': {
    clients: 4,
    pause: 10,
    draw: (random) => ({ method: random.pick(WITH_BODY), upload: slow(random), reply: small(random) }),
  },
  'slow reader': {
    clients: 1,
    pause: 200,
    // More than the kernel's buffers take, so that the proxy has to hold back.
    draw: (random) => ({ method: 'GET', reply: body(random, 4096 * KIB, 8192 * KIB), stall: random.between(50, 300) }),
  },
  cancelled: {
    clients: 2,
    pause: 30,
    draw: (random) => ({
      method: random.pick(METHODS),
      upload: random.pick([small, slow, large])(random),
      reply: { ...random.pick([slow, large])(random), delay: random.between(0, 30) },
      cancelAfter: random.between(0, 80),
    }),
  },
  pipelined: {
    clients: 1,
    pause: 30,
    draw: (random) => ({
      method: random.pick(METHODS),
      upload: { size: random.between(0, KIB) },
      reply: { size: random.between(0, 4 * KIB), delay: random.pick([0, 0, 20]) },
    }),
  },
  websocket: {
    clients: 2,
    pause: 30,
    draw: (random) => ({
      method: 'GET',
      messages: Array.from({ length: random.between(2, 20) }, () => random.pick([1, 200, 5 * KIB, 100 * KIB])),
    }),
  },
};

/** The path names the request: in the journal, in the access log, and as the seed of both bodies. */
export function drawRequest(kind, random, serial) {
  const request = KINDS[kind].draw(random);
  const path = `/${random.pick(['main', 'side'])}/${serial}`;
  const upload = WITH_BODY.includes(request.method) ? request.upload : { size: 0 };
  return { ...request, kind, path, upload, key: `k${random.between(1, 300)}` };
}

export function isIdempotent({ method }) {
  return method !== 'POST' && method !== 'PATCH';
}
