import type { DataIO } from '../../utils/data-io.ts';
import { lengthMismatch } from '../failures.ts';
import { copy, PreparedBody } from '../request/payload.ts';
import type { HTTPClientRequest } from '../request/request.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import type { SourceDocument } from './documents.ts';

/** Sends one document with each request. If one fails, the others finish before it rejects. */
export async function putDocument(
  open: () => Promise<SourceDocument>,
  requests: readonly HTTPClientRequest[],
): Promise<HTTPClientResponse[]> {
  const document = await open();
  const broadcast = new Broadcast(document, requests.length, open);
  const outcomes = await Promise.allSettled(
    requests.map(async (template, index) => {
      try {
        const body = new PreparedBody({ produce: (out) => broadcast.writeTo(index, out) });
        return await described(template.Duplicate({ body }), document).Send();
      } finally {
        broadcast.stopAwaiting(index);
      }
    }),
  );
  const responses = outcomes.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
  const failure = outcomes.find((each) => each.status === 'rejected');
  if (!responses.some((response) => response.ok)) broadcast.cancel();
  if (failure === undefined) return responses;
  for (const response of responses) response.body.Close();
  throw failure.reason;
}

/** The caller's own headers win over the source's. */
function described(request: HTTPClientRequest, document: SourceDocument): HTTPClientRequest {
  const headers = { ...document.headers, 'Content-Length': document.length };
  for (const [name, value] of Object.entries(headers)) {
    if (!request.owner.settings.headers.names.includes(name.toLowerCase()))
      request.AddHeader(name, value);
  }
  return request;
}

interface Destination {
  readonly out: DataIO;
  resolve(): void;
  reject(error: unknown): void;
}

/** How long the first destination waits for the others, which may be queued behind it. */
const GATHERING = 1000;

/**
 * Reads a document once and writes it to several uploads, at the pace of the slowest.
 * An upload that comes late, or comes again after a redirect or a challenge, reads it anew.
 */
class Broadcast {
  readonly #document: SourceDocument;
  readonly #reopen: () => Promise<SourceDocument>;
  /** The destinations that have neither joined nor failed. */
  readonly #awaited: Set<number>;
  readonly #joined = new Set<Destination>();
  #started = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(document: SourceDocument, count: number, reopen: () => Promise<SourceDocument>) {
    this.#document = document;
    this.#reopen = reopen;
    this.#awaited = new Set(Array(count).keys());
  }

  async writeTo(index: number, out: DataIO): Promise<void> {
    if (this.#started) {
      const { body } = await this.#reopen();
      return copy(body, out, this.#document.length).finally(() => body.Close());
    }
    return new Promise((resolve, reject) => {
      this.#joined.add({ out, resolve, reject });
      this.#timer ??= setTimeout(() => this.#start(), GATHERING);
      this.stopAwaiting(index);
    });
  }

  stopAwaiting(index: number): void {
    this.#awaited.delete(index);
    if (this.#awaited.size === 0) this.#start();
  }

  /** Ends the reading, even if it is waiting for a source that has stalled. */
  cancel(): void {
    this.#document.body.Close();
  }

  #start(): void {
    if (this.#started) return;
    this.#started = true;
    clearTimeout(this.#timer);
    this.#run()
      .then(
        () => [...this.#joined].map((destination) => destination.resolve()),
        (error) => [...this.#joined].map((destination) => destination.reject(error)),
      )
      .finally(() => this.cancel());
  }

  async #run(): Promise<void> {
    const { body, length } = this.#document;
    for (let copied = 0; this.#joined.size > 0; ) {
      const piece = await body.Read();
      if (piece === null) return;
      copied += piece.length;
      if (copied === length && (await body.Read()) !== null) throw lengthMismatch(length, 'more');
      await Promise.all([...this.#joined].map((destination) => this.#feed(destination, piece)));
    }
  }

  async #feed(destination: Destination, piece: Buffer): Promise<void> {
    try {
      destination.out.Write(piece);
      await destination.out.Flush();
    } catch (error) {
      this.#joined.delete(destination);
      destination.reject(error);
    }
  }
}
