import { BACKLOG_BYTES, countLines, ENTRY_BYTES } from '../../common/log-ring.ts';
import { divert } from '../../common/logging.ts';
import { type Outcome, streamWriter, type Writer, writerFor } from './descriptor-writes.ts';

const LONGEST_RETRY_MS = 50;
const NOTHING = Buffer.alloc(0);
const NEWLINE = Buffer.from('\n');

/** Standard output or standard error, behind a bounded queue. Writing never blocks or throws. */
export class Destination {
  /** In lines. */
  dropped = 0;
  /** Whether it has dropped something since it last caught up. */
  failing = false;
  /** When the reader last took something. */
  movedAt = 0;
  /** Whether a write is under way in another thread. */
  writing = false;

  readonly #name: 'stdout' | 'stderr';
  readonly #onFailing: (cause: string) => void;
  #writer: Writer | undefined;
  #ownsStream = false;
  #exiting = false;
  /** What is being written, and what waits behind that. */
  #batch: Buffer = NOTHING;
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  /** Whether the last byte written left a line open, and whether the rest of that line is lost. */
  #lineOpen = false;
  #lineCut = false;
  #retry: NodeJS.Timeout | undefined;
  #retryDelay = 1;

  constructor(name: 'stdout' | 'stderr', onFailing: (cause: string) => void) {
    this.#name = name;
    this.#onFailing = onFailing;
  }

  get isIdle(): boolean {
    return !this.writing && this.#batch.length === 0 && this.#queue.length === 0;
  }

  /** Makes this thread's own `console` pass through here too. */
  takeOverStream(): void {
    if (process.platform === 'win32' || this.#isIntercepted()) return;
    this.#ownsStream = true;
    // The caller may reuse a Buffer once it is written.
    divert(process[this.#name], (data) => this.write(Buffer.from(data)));
  }

  /** Node ends the process when this thread's own `console` cannot write, unless that is heard. */
  hearStream(wanted: boolean): void {
    process[this.#name].off('error', this.#streamFailed);
    if (wanted) process[this.#name].on('error', this.#streamFailed);
  }

  write(data: string | Buffer): void {
    const bytes = typeof data === 'string' ? Buffer.from(data) : data;
    if (this.#batch.length + this.#queuedBytes >= BACKLOG_BYTES) {
      this.#drop(bytes, 'it is read too slowly');
      return;
    }
    this.#queue.push(bytes);
    this.#queuedBytes += bytes.length + ENTRY_BYTES;
    if (!this.writing && !this.#retry) this.advance();
  }

  /** No callback or timer will run again, so writes are made at once. One under way ends by itself. */
  exiting(): void {
    if (this.writing) this.#batch = NOTHING;
    this.writing = false;
    this.#retry = undefined;
    this.#exiting = true;
  }

  /** Gives up on what is left, and says whether there was any. */
  abandon(): boolean {
    const before = this.dropped;
    for (; this.#fillBatch(); this.#batch = NOTHING) this.dropped += countLines(this.#batch);
    return this.dropped > before;
  }

  /** Writes as much as will go. */
  advance(): void {
    this.#retry = undefined;
    if (!this.#fillBatch()) return;
    const writer = this.#chooseWriter();
    this.writing = true;
    if (this.#exiting) this.#wrote(writer.writeNow(this.#batch));
    else writer.write(this.#batch, (outcome) => this.#wrote(outcome));
  }

  #wrote(outcome: Outcome): void {
    this.#account(outcome);
    this.writing = false;
    this.#retryDelay = outcome === 0 ? Math.min(this.#retryDelay * 2, LONGEST_RETRY_MS) : 0.5;
    if (outcome !== 0) this.advance();
    else if (!this.#exiting)
      this.#retry = setTimeout(() => this.advance(), this.#retryDelay).unref();
  }

  #fillBatch(): boolean {
    if (this.#batch.length > 0) return true;
    const [first, second] = this.#queue;
    if (!first) return false;
    this.#batch = second ? Buffer.concat(this.#queue) : first;
    this.#queue = [];
    this.#queuedBytes = 0;
    // A disk that filled within a line must not spoil the next line too.
    if (this.#lineCut) this.#batch = Buffer.concat([NEWLINE, this.#batch]);
    return true;
  }

  #account(outcome: Outcome): void {
    const batch = this.#batch;
    if (outcome instanceof Error) {
      this.#batch = NOTHING;
      const lost = batch.subarray(this.#lineCut && batch[0] === 10 ? 1 : 0);
      this.#lineCut ||= this.#lineOpen;
      this.#drop(lost, outcome.message);
    } else if (outcome > 0) {
      this.#batch = outcome < batch.length ? batch.subarray(outcome) : NOTHING;
      this.#lineOpen = batch[outcome - 1] !== 10;
      this.#lineCut = false;
      this.movedAt = performance.now();
      if (this.#batch.length === 0 && this.#queue.length === 0) this.failing = false;
    }
  }

  #drop(bytes: Buffer, cause: string): void {
    this.dropped += countLines(bytes);
    if (this.failing) return;
    this.failing = true;
    this.#onFailing(cause);
  }

  readonly #streamFailed = (error: Error): void => {
    // What goes through a replaced `write` is counted there.
    if (!this.#isIntercepted()) this.#drop(NEWLINE, error.message);
  };

  #chooseWriter(): Writer {
    const stream = process[this.#name];
    if (!this.#ownsStream && this.#isIntercepted()) return streamWriter(stream);
    this.#writer ??= writerFor(stream, this.#name === 'stdout' ? 1 : 2);
    return this.#writer;
  }

  /** pm2 and test runners collect output by replacing `write`. */
  #isIntercepted(): boolean {
    return Object.hasOwn(process[this.#name], 'write');
  }
}
