import { EMPTY } from '../../../utils/bytes.ts';
import { flood, ProtocolError } from '../protocol.ts';
import { decodeHuffman } from './huffman.ts';
import {
  DynamicTable,
  type Entry,
  FIRST_DYNAMIC_INDEX,
  STATIC_ENTRIES,
  sizeOf,
  TABLE_BYTES,
} from './table.ts';

/** A decoded field. One that is in a table is the same object each time, so it is checked once. */
export interface Field extends Entry {
  /** What the reader of the block made of it. */
  role: number | undefined;
}

const STATIC_FIELDS = STATIC_ENTRIES.map(({ name, value }) => newField(name, value));

/** Reads the header blocks of one connection, in order (RFC 7541 §3). Text is Latin-1. */
export class HpackDecoder {
  readonly #table = new DynamicTable<Field>();
  readonly #maxBytes: number;
  #bytes = EMPTY;
  #offset = 0;
  #end = 0;

  /** `maxBytes` bounds what one block may decode to. */
  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** Throws a ProtocolError, after which the decoder must not be used. */
  decode(bytes: Buffer, start: number, end: number): Field[] {
    this.#bytes = bytes;
    this.#offset = start;
    this.#end = end;
    // §4.2 allows two changes of size, and only here.
    if (this.#atResize()) this.#resize();
    if (this.#atResize()) this.#resize();
    const fields: Field[] = [];
    let size = 0;
    while (this.#offset < end) {
      const field = this.#readField();
      size += sizeOf(field);
      if (size > this.#maxBytes) {
        throw flood(`A header block decodes to more than ${this.#maxBytes} bytes.`);
      }
      fields.push(field);
    }
    this.#bytes = EMPTY;
    return fields;
  }

  #atResize(): boolean {
    return this.#offset < this.#end && (this.#bytes[this.#offset] as number) >> 5 === 1;
  }

  #resize(): void {
    const capacity = this.#readInteger(0x1f);
    if (capacity > TABLE_BYTES) throw undecodable(`asks for a table of ${capacity} bytes`);
    this.#table.resize(capacity);
  }

  #readField(): Field {
    const first = this.#bytes[this.#offset] as number;
    if (first & 0x80) return this.#lookUp(this.#readInteger(0x7f));
    if (this.#atResize()) throw undecodable('resizes the table after its beginning');
    const kept = (first & 0x40) !== 0;
    const index = this.#readInteger(kept ? 0x3f : 0x0f);
    const name = index === 0 ? this.#readString() : this.#lookUp(index).name;
    const field = newField(name, this.#readString());
    if (kept) this.#table.add(field);
    return field;
  }

  #lookUp(index: number): Field {
    const field = index < FIRST_DYNAMIC_INDEX ? STATIC_FIELDS[index - 1] : this.#table.at(index);
    if (field === undefined) throw undecodable(`names the entry ${index}, which is in no table`);
    return field;
  }

  /** §5.1. `mask` selects the bits of the first byte that belong to the number. */
  #readInteger(mask: number): number {
    let value = this.#readByte() & mask;
    if (value < mask) return value;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.#readByte();
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw undecodable('holds a number that is too long');
  }

  #readString(): string {
    const first = this.#bytes[this.#offset] as number;
    const length = this.#readInteger(0x7f);
    const start = this.#offset;
    this.#offset += length;
    if (this.#offset > this.#end) throw undecodable('ends inside a field');
    if (first & 0x80) return decodeHuffman(this.#bytes, start, this.#offset);
    return this.#bytes.toString('latin1', start, this.#offset);
  }

  #readByte(): number {
    if (this.#offset === this.#end) throw undecodable('ends inside a field');
    return this.#bytes[this.#offset++] as number;
  }
}

function newField(name: string, value: string): Field {
  return { name, value, role: undefined };
}

function undecodable(problem: string): ProtocolError {
  return new ProtocolError('COMPRESSION_ERROR', `A header block ${problem}.`);
}
