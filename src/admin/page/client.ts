const STORED = 'ringway-token';

/** The proxy answered, and said no. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
    /** No token would do. */
    readonly locked = false,
  ) {
    super(message);
  }
}

export const hasToken = (): boolean => sessionStorage.getItem(STORED) !== null;
export const keepToken = (token: string): void => sessionStorage.setItem(STORED, token);

/** Moves a token out of the address bar, where it would be bookmarked and shared. */
export function takeTokenFromLink(): void {
  if (!location.hash.startsWith('#token=')) return;
  keepToken(new URLSearchParams(location.hash.slice(1).replaceAll('+', '%2B')).get('token') ?? '');
  history.replaceState(null, '', location.pathname);
}

/** With a body it is a POST. Paths are relative, so the page works under an ingress prefix. */
export async function call<T>(path: string, body?: object): Promise<T> {
  const token = sessionStorage.getItem(STORED);
  // A field's value is bytes, and the proxy compares them with the token's UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token ?? ''));
  const response = await fetch(`api/${path}`, {
    method: body ? 'POST' : 'GET',
    body: body && JSON.stringify(body),
    headers: token === null ? {} : { Authorization: `Bearer ${bytes}` },
    signal: AbortSignal.timeout(5000),
  });
  if (response.ok) return response.json();
  const { error, locked } = await response.json();
  throw new Refusal(response.status, error, locked);
}

export function explain(error: unknown): string {
  return error instanceof Refusal ? `The proxy refused: ${error.message}.` : 'The proxy is not answering.';
}
