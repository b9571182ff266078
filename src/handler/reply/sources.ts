import { EventEmitter } from 'node:events';
import { DataIO } from '../../utils/data-io.ts';
import { ignore } from '../../utils/errors.ts';
import type { DataSource } from '../../utils/sources.ts';

type Source = DataSource & object;

/** Every stream that was offered as one reply's body, so that each is released, sent or not. */
export class BodySources {
  /** A stream is wrapped only to be read, since that may lock it against whoever else would. */
  readonly #held = new Map<Source, DataIO | undefined>();
  readonly #closed = new Set<DataIO>();

  hold(source: Source): void {
    if (this.#held.has(source)) return;
    // A file that cannot be opened says so before anyone reads it, and again at the first read.
    if (source instanceof EventEmitter) source.on('error', ignore);
    this.#held.set(source, undefined);
  }

  open(source: Source): DataIO {
    const io = this.#held.get(source) ?? DataIO.From(source);
    this.#held.set(source, io);
    return io;
  }

  /** Closes each once, the latest first. One that fails to does not keep the others open. */
  release(report: (error: unknown) => void): void {
    for (const [source, opened] of [...this.#held].reverse()) {
      // Whoever has locked a web stream is the only one who can cancel it.
      if (!opened && (source as ReadableStream).locked) continue;
      try {
        const io = this.open(source);
        if (this.#closed.has(io)) continue;
        this.#closed.add(io);
        io.Close();
      } catch (error) {
        report(error);
      }
    }
  }
}
