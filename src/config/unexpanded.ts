// Text that names an environment variable where its value was meant.

/** As a shell and Kubernetes spell it. The names of Kubernetes may hold "." and "-". */
const FOREIGN = /^\$(?:([a-z_]\w*)|\(([a-z_][\w.-]*)\))$/i;
/** Our own spelling stays as it is in an object, and in the value of a variable. */
const OWN = /^\$\{(\w+)\}$/;
/** Capitals alone prove nothing: "$ECRET" may be a password. */
const CONVENTIONAL = /^[A-Z\d]+(_[A-Z\d]+)+$|^[A-Z]*(TOKEN|SECRET|PASSWORD|PASS|KEY)$/;

export const UNEXPANDED = 'looks like a variable that was never expanded';

/** Whether the text is wholly `$NAME` or `$(NAME)`. */
export function isUnexpanded(text: string | undefined): boolean {
  return FOREIGN.test(text ?? '');
}

/** What to write instead, if the value is wholly a variable's name. It may be a real secret, so a doubtful name is left out. */
export function rightSpelling(value: unknown): string | undefined {
  const text = typeof value === 'string' ? value.trim() : '';
  const match = FOREIGN.exec(text) ?? OWN.exec(text);
  if (!match) return undefined;
  const name = match[1] ?? match[2];
  const certain = /^\w{1,64}$/.test(name) && (CONVENTIONAL.test(name) || Object.hasOwn(process.env, name));
  const shown = certain ? name : 'NAME';
  return `write \${${shown}} in a file, or process.env.${shown} in code`;
}

/** Adds the likelier cause to the refusal of such a value. */
export function withSpelling(message: string, value: unknown): string {
  const spelling = rightSpelling(value);
  return spelling ? `${message}; this ${UNEXPANDED}; ${spelling}` : message;
}
