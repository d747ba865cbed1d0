const WIDTH = 24;

/** Draws a bar on standard error, if that is a terminal, until the returned function is called. */
export function showProgress(total: number, read: () => { done: number; note: string }): () => void {
  const { stderr } = process;
  if (!stderr.isTTY || total === 0) return () => {};
  const draw = (): void => {
    const { done, note } = read();
    const bar = '#'.repeat(Math.floor((done / total) * WIDTH)).padEnd(WIDTH, '.');
    stderr.write(`\r${`[${bar}] ${done}/${total} ${note}`.slice(0, (stderr.columns || 80) - 1)}\x1b[K`);
  };
  draw();
  const timer = setInterval(draw, 200);
  return () => {
    clearInterval(timer);
    stderr.write('\r\x1b[K');
  };
}
