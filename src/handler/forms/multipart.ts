import type { Readable, Writable } from 'node:stream';
import { EMPTY } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError, HTTPError, ignore, toError } from '../../utils/errors.ts';
import { Inbox } from '../../utils/inbox.ts';
import { lazy } from '../../utils/lazy.ts';
import { headerParameter } from '../../utils/text.ts';
import { invalidBody } from '../request/body.ts';
import { FormPart } from './part.ts';
import { namelessPart, type PartFields, type PartHead, readPartHead } from './part-head.ts';

// Dicer is the layer of busboy that finds the parts. The layer above it drops a malformed part,
// and misreads a field's charset, without a word.
const busboy = lazy<{ Dicer: new (options: { boundary: string }) => Writable }>('@fastify/busboy');

/** RFC 2046 allows 70, and the search for it can take no more than this. */
const MAX_BOUNDARY = 250;

export interface PartLimits {
  bufferedBytes: number;
  fileBytes: number;
}

/**
 * Turns busboy's events into parts that are pulled. The body is read only while someone waits for
 * a part or for its bytes, so memory stays flat however slow the disk is.
 */
export class MultipartReader {
  readonly #source: DataIO;
  readonly #limits: PartLimits;
  readonly #charset: string;
  readonly #parser: Writable;
  readonly #ready: FormPart[] = [];
  /** Parts whose end has not arrived. */
  readonly #open = new Set<Inbox>();
  /** Tells when a part is ready or the form is over. It carries no bytes. */
  readonly #progress = new Inbox({ demand: () => void this.#feed() });
  /** Whether the latest part's head has yet to arrive whole. */
  #inHead = false;
  #feeding = false;
  #inputOver = false;

  constructor(source: DataIO, contentType: string, limits: PartLimits) {
    const boundary = headerParameter(contentType, 'boundary');
    if (!boundary || Buffer.byteLength(boundary) > MAX_BOUNDARY) {
      throw invalidBody('The Content-Type of a multipart form needs a boundary.');
    }
    this.#source = source;
    this.#limits = limits;
    this.#charset = headerParameter(contentType, 'charset') ?? 'utf-8';
    this.#parser = new (busboy().Dicer)({ boundary });
    this.#parser.on('part', (stream: Readable) => this.#partBegan(stream));
    this.#parser.on('error', () => this.#fail(unfinished()));
    this.#parser.on('finish', () => {
      this.#inputOver = true;
      if (this.#inHead) this.#fail(namelessPart());
      else if (!this.#progress.error) this.#progress.end();
    });
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<FormPart> {
    for (;;) {
      while (this.#ready.length === 0) {
        if (this.#progress.error) throw this.#progress.error;
        if (this.#progress.complete) return;
        await this.#progress.arrival();
      }
      const part = this.#ready.shift() as FormPart;
      yield part;
      if (part.body instanceof Inbox) part.body.fail(skipped());
    }
  }

  #partBegan(stream: Readable): void {
    if (this.#inHead) this.#fail(namelessPart());
    this.#inHead = true;
    // The parser reports the same error.
    stream.on('error', ignore);
    stream.once('header', (fields: PartFields) => {
      this.#inHead = false;
      if (this.#progress.error) return;
      try {
        const head = readPartHead(fields, this.#charset);
        const body = this.#receive(stream, head);
        this.#ready.push(new FormPart(head, body, this.#limits.bufferedBytes));
        this.#progress.push(EMPTY);
      } catch (error) {
        this.#fail(toError(error));
      }
    });
  }

  #receive(stream: Readable, { filename }: PartHead): Inbox {
    const body = new Inbox({ demand: () => void this.#feed() });
    const { fileBytes } = this.#limits;
    let size = 0;
    this.#open.add(body);
    stream.on('data', (piece: Buffer) => {
      size += piece.length;
      if (filename === undefined || size <= fileBytes) body.push(piece);
      else this.#fail(fileTooLarge(filename, fileBytes));
    });
    stream.on('end', () => {
      this.#open.delete(body);
      if (!body.error) body.end();
    });
    return body;
  }

  async #feed(): Promise<void> {
    if (this.#feeding) return;
    this.#feeding = true;
    try {
      while (!this.#inputOver && !this.#progress.error && this.#isWanted()) {
        const piece = await this.#source.Read();
        this.#inputOver = piece === null;
        if (piece === null) this.#parser.end();
        else this.#parser.write(piece);
        // busboy's streams pass the piece along over several ticks.
        await new Promise(setImmediate);
      }
    } catch (error) {
      this.#fail(toError(error));
    }
    this.#feeding = false;
  }

  #isWanted(): boolean {
    return this.#progress.starved || [...this.#open].some((body) => body.starved);
  }

  #fail(error: Error): void {
    this.#progress.fail(error);
    for (const body of this.#open) body.fail(error);
  }
}

function unfinished(): Error {
  return invalidBody(
    'The multipart form ends before its last boundary. Check the boundary, and end lines with CRLF.',
  );
}

function fileTooLarge(name: string, limit: number): Error {
  const message = `The file ${JSON.stringify(name)} is larger than ${limit} bytes.`;
  return new HTTPError(413, message, { code: 'BEHTTP_BODY_TOO_LARGE' });
}

function skipped(): Error {
  const message = 'The rest of this part was skipped. Read each part before asking for the next.';
  return new BehttpError('BEHTTP_INVALID_STATE', message);
}
