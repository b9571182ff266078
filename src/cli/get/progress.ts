const REDRAW_EVERY = 100;
const CLEAR_LINE = '\r\x1b[K';

/** One line on a terminal that shows how far a transfer has come. */
export class ProgressBar {
  readonly #terminal: NodeJS.WriteStream;
  #startedAt = performance.now();
  #drawnAt = -Infinity;
  #bytes = 0;

  constructor(terminal: NodeJS.WriteStream) {
    this.#terminal = terminal;
  }

  update(bytes: number, total: number | undefined): void {
    const now = performance.now();
    // A smaller count is the next message: the reply after an upload, or a redirect's target.
    if (bytes < this.#bytes) this.#startedAt = now;
    this.#bytes = bytes;
    if (now - this.#drawnAt < REDRAW_EVERY && bytes !== total) return;
    this.#drawnAt = now;
    const seconds = (now - this.#startedAt) / 1000;
    const speed = seconds > 0 ? `  ${size(bytes / seconds)}/s` : '';
    // A line that fills the last column wraps, and could not be drawn over.
    const width = (this.#terminal.columns || 80) - 1;
    const line = total ? withBar(bytes, total, width) : size(bytes);
    this.#terminal.write(CLEAR_LINE + (line + speed).slice(0, width));
  }

  clear(): void {
    if (this.#drawnAt !== -Infinity) this.#terminal.write(CLEAR_LINE);
    this.#drawnAt = -Infinity;
  }
}

function withBar(bytes: number, total: number, width: number): string {
  const cells = Math.max(5, Math.min(40, width - 42));
  const bar = '#'.repeat(Math.floor((cells * bytes) / total)).padEnd(cells, '.');
  const percent = String(Math.floor((100 * bytes) / total)).padStart(3);
  return `[${bar}] ${percent}%  ${size(bytes)} of ${size(total)}`;
}

function size(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}
