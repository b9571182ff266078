import { ByteBuilder } from '../../utils/bytes.ts';
import type { Inbox } from '../../utils/inbox.ts';
import { markedCharset, mediaType } from '../../utils/text.ts';
import { bodyTooLarge } from '../../wire/faults.ts';
import { findField } from '../../wire/fields.ts';
import { contentCodings, declaredCharset, unsupportedBody } from '../request/body.ts';
import type { BodyReader } from '../request/body-reader.ts';
import { AMPERSAND, decodeBytes, EQUALS, splitField, unescapeBytes } from './urlencoded.ts';

export const HTTP_READ_OK = 0;
/** The text did not fit in `maxBytes`. What fitted is returned, and the rest is skipped. */
export const HTTP_READ_TRUNCATED = 1;
/** The end has not arrived. Nothing is lost: `await request.MoreData()` and call again. */
export const HTTP_READ_INCOMPLETE = 2;

export interface PostResult {
  status: typeof HTTP_READ_OK | typeof HTTP_READ_TRUNCATED | typeof HTTP_READ_INCOMPLETE;
  name?: string;
  value?: string;
}

export type PostItem = 'name' | 'value' | 'pair';

const postReaders = new WeakMap<Inbox, PostReader>();

export function postReaderOf(reader: BodyReader): PostReader {
  const { stream } = reader;
  if (stream.error && !reader.body.streamOf(reader)) throw stream.error;
  const postReader = postReaders.get(stream) ?? new PostReader(reader);
  postReaders.set(stream, postReader);
  return postReader;
}

/** The bytes of an incomplete item that a PostReader has taken from the reader's stream. */
export function heldBack(reader: BodyReader): number {
  return postReaders.get(reader.body.streamOf(reader) as Inbox)?.taken ?? 0;
}

/** Reads an urlencoded body from what has arrived, without ever waiting. */
class PostReader {
  /** The bytes of an incomplete item that have been taken from the body. They still count as left. */
  taken = 0;

  readonly #body: Inbox;
  readonly #limit: number;
  #charset: string;
  /** As much of that item as could matter. */
  readonly #kept = new ByteBuilder();
  #item: PostItem | undefined;
  #atStart = true;

  constructor({ stream, limits, head }: BodyReader) {
    this.#body = stream;
    this.#limit = limits.bufferedBytes;
    this.#charset = new TextDecoder(declaredCharset(head)).encoding;
    if (contentCodings(head).length > 0) throw needsForm('is compressed');
    // Scripts and small devices label a form text/plain or not at all, so only these are refused.
    const type = mediaType(findField(head.fields, 'content-type'));
    if (/^multipart\/|[/+]json$/.test(type)) throw needsForm(`is ${type}`);
  }

  read(item: PostItem, maxBytes: number): PostResult {
    if (this.#atStart && !this.#skipByteOrderMark()) return { status: HTTP_READ_INCOMPLETE };
    if (item !== this.#item) this.#putBack();
    this.#item = item;
    // An escape is three bytes for one; the slack covers `=` and shows that there was more.
    if (!this.#gather(item, maxBytes * 3 + 6)) return { status: HTTP_READ_INCOMPLETE };
    this.taken = 0;
    const raw = this.#kept.take();
    const [first, second] = item === 'pair' ? splitField(raw) : [unescapeBytes(raw)];
    const fits = first.length + (second?.length ?? 0) <= maxBytes;
    const status = fits ? HTTP_READ_OK : HTTP_READ_TRUNCATED;
    const text = this.#decode(first, maxBytes);
    if (!second) return { status, [item]: text };
    return {
      status,
      name: text,
      value: this.#decode(second, Math.max(0, maxBytes - first.length)),
    };
  }

  /** Takes bytes up to the end of the item. Returns whether that has arrived. */
  #gather(item: PostItem, keepBytes: number): boolean {
    const { unread } = this.#body;
    for (let piece = unread.shift(); piece; piece = unread.shift()) {
      let start = 0;
      while (item !== 'value' && this.taken === 0 && piece[start] === AMPERSAND) start++;
      const end = endOfItem(piece, start, item);
      const room = Math.max(0, keepBytes - this.#kept.length);
      this.#kept.append(piece.subarray(start, Math.min(end, start + room)));
      this.taken += end - start;
      if (this.#kept.length > this.#limit) throw bodyTooLarge('bufferedBytes', this.#limit);
      if (end === piece.length) continue;
      // A name without `=` leaves its `&`, so that the value read after it is the empty one.
      const leavesDelimiter = item === 'name' && piece[end] === AMPERSAND;
      unread.unshift(piece.subarray(leavesDelimiter ? end : end + 1));
      return true;
    }
    return this.#body.complete;
  }

  #putBack(): void {
    this.#body.unread.unshift(this.#kept.take());
    this.taken = 0;
  }

  /** Returns false while the first bytes could still be the start of one. */
  #skipByteOrderMark(): boolean {
    const { unread, complete } = this.#body;
    const start = Buffer.concat([unread.shift(3), unread.shift(3)].filter((piece) => !!piece));
    const marked = markedCharset(start);
    unread.unshift(marked === 'utf-8' ? start.subarray(3) : start);
    if (!complete && start.length < 3 && (start[0] ?? 0xff) >= 0xef) return false;
    this.#charset = marked ?? this.#charset;
    if (this.#charset.startsWith('utf-16')) throw needsForm('is in UTF-16');
    this.#atStart = false;
    return true;
  }

  #decode(bytes: Buffer, maxBytes: number): string {
    return decodeBytes(bytes.subarray(0, maxBytes), this.#charset, bytes.length > maxBytes);
  }
}

function endOfItem(piece: Buffer, start: number, item: PostItem): number {
  let end = start;
  const other = item === 'name' ? EQUALS : AMPERSAND;
  while (end < piece.length && piece[end] !== AMPERSAND && piece[end] !== other) end++;
  return end;
}

function needsForm(problem: string): Error {
  return unsupportedBody(
    `The form ${problem}, and this address reads only plain urlencoded forms.`,
  );
}
