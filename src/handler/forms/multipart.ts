// The parts of multipart/form-data (RFC 7578), each read when it is asked for.
import { DataIO } from '../../utils/data-io.ts';
import { headerParameter } from '../../utils/text.ts';
import { FormPart } from './part.ts';
import { PartBody } from './part-body.ts';
import { type PartFields, type PartHead, parseFields, readPartHead } from './part-head.ts';
import { PartSplitter } from './splitter.ts';
import { decoded } from './transfer-codings.ts';

export interface PartLimits {
  bufferedBytes: number;
  fileBytes: number;
}

export class MultipartReader {
  readonly #source: DataIO;
  readonly #splitter: PartSplitter;
  readonly #limits: PartLimits;
  readonly #fieldsOf = new WeakMap<FormPart, [own: PartFields, outer: PartFields | undefined]>();
  /** Of the names, and of the parts that do not declare their own. */
  #charset: string;

  constructor(source: DataIO, contentType: string, limits: PartLimits) {
    this.#source = source;
    this.#splitter = new PartSplitter(source, contentType);
    this.#limits = limits;
    this.#charset = headerParameter(contentType, 'charset') ?? 'utf-8';
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<FormPart> {
    yield* this.#parts(this.#splitter);
    // A checksum or the trailers may follow the epilogue.
    while (await this.#source.Read());
  }

  /** A part whose `bytes` have been read, anew: `_charset_` also covers the parts before it. */
  inFinalCharset(part: FormPart, bytes: Buffer): FormPart {
    const [fields = {}, outer] = this.#fieldsOf.get(part) ?? [];
    const head = readPartHead(fields, this.#charset, outer);
    return new FormPart(head, DataIO.From(bytes), this.#limits.bufferedBytes);
  }

  /** `outer` is given for the files of one field, nested in the older manner of §4.3. */
  async *#parts(splitter: PartSplitter, outer?: PartFields): AsyncGenerator<FormPart> {
    for (let text: string | undefined; (text = await splitter.nextHead()) !== undefined; ) {
      const fields = parseFields(text);
      const head = readPartHead(fields, this.#charset, outer);
      const raw = DataIO.From(contentOf(splitter));
      const content = decoded(raw, fields['content-transfer-encoding']);
      if (!outer && head.type === 'multipart/mixed' && head.filename === undefined) {
        yield* this.#parts(new PartSplitter(content, fields['content-type'] as string), fields);
        continue;
      }
      const body = new PartBody(content, head, this.#limits.fileBytes);
      const part = await this.#partOf(head, body);
      this.#fieldsOf.set(part, [fields, outer]);
      yield part;
      await body.skip();
    }
  }

  async #partOf(head: PartHead, body: DataIO): Promise<FormPart> {
    const part = new FormPart(head, body, this.#limits.bufferedBytes);
    if (head.name !== '_charset_' || head.filename !== undefined) return part;
    const bytes = await part.Bytes();
    this.#charset = bytes.toString('latin1').trim() || this.#charset;
    return new FormPart(head, DataIO.From(bytes), this.#limits.bufferedBytes);
  }
}

async function* contentOf(splitter: PartSplitter): AsyncGenerator<Buffer> {
  for (let piece = await splitter.content(); piece; piece = await splitter.content()) yield piece;
}
