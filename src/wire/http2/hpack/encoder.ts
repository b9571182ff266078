// Blocks are strings in which each character is one byte, as the heads of HTTP/1.1 are.
import { flat } from '../../http1/serialize.ts';
import {
  DynamicTable,
  type Entry,
  FIRST_DYNAMIC_INDEX,
  STATIC_ENTRIES,
  sizeOf,
  TABLE_BYTES,
} from './table.ts';

const INDEXED = 0x80;
const KEPT = 0x40;
const RESIZE = 0x20;
const NEVER_KEPT = 0x10;
const NOT_KEPT = 0x00;

/** A secret in the table could be guessed from the sizes of later blocks (RFC 7541 §7.1). */
const SECRET = new Set(['set-cookie', 'authorization', 'proxy-authorization', 'cookie']);
/** These seldom repeat, and would push out those that do. */
const PASSING = new Set(['content-length', 'content-range', 'etag', 'age', 'location']);

const STATIC_NAMES = new Map<string, number>();
const STATIC_STATUSES: string[] = [];
STATIC_ENTRIES.forEach(({ name, value }, place) => {
  if (!STATIC_NAMES.has(name)) STATIC_NAMES.set(name, place + 1);
  if (name === ':status') STATIC_STATUSES[Number(value)] = integer(INDEXED, 0x7f, place + 1);
});

interface Sent extends Entry {
  /** How many entries were added before it. */
  readonly serial: number;
}

/** Writes the header blocks of one connection, which must leave in the order they were made. */
export class HpackEncoder {
  /** Values tell fields apart well enough: of two that share one, the later is found. */
  readonly #byValue = new Map<string, Sent>();
  readonly #table = new DynamicTable<Sent>((entry) => {
    if (this.#byValue.get(entry.value) === entry) this.#byValue.delete(entry.value);
  });
  #added = 0;
  /** The least that the table has been since the last block, if it has changed. */
  #lowest: number | undefined;

  /** Follows the client's SETTINGS_HEADER_TABLE_SIZE. */
  limitTable(bytes: number): void {
    const capacity = Math.min(bytes, TABLE_BYTES);
    if (capacity === this.#table.capacity) return;
    this.#lowest = Math.min(this.#lowest ?? capacity, capacity);
    this.#table.resize(capacity);
  }

  /** What each block must begin with (§4.2). It is nearly always nothing. */
  begin(): string {
    const lowest = this.#lowest;
    if (lowest === undefined) return '';
    this.#lowest = undefined;
    const { capacity } = this.#table;
    return (
      (lowest < capacity ? integer(RESIZE, 0x1f, lowest) : '') + integer(RESIZE, 0x1f, capacity)
    );
  }

  status(status: number): string {
    return STATIC_STATUSES[status] ?? this.field(':status', String(status));
  }

  /** `name` is in lower case. */
  field(name: string, value: string): string {
    if (PASSING.has(name)) return literal(NOT_KEPT, 0x0f, name, value);
    const sent = this.#byValue.get(value);
    if (sent?.name === name) {
      return integer(INDEXED, 0x7f, FIRST_DYNAMIC_INDEX + this.#added - 1 - sent.serial);
    }
    if (SECRET.has(name)) return literal(NEVER_KEPT, 0x0f, name, value);
    if (sizeOf({ name, value }) > this.#table.capacity / 2) {
      return literal(NOT_KEPT, 0x0f, name, value);
    }
    // A slice would keep alive all of the text that it was cut from.
    const entry = { name: flat(name), value: flat(value), serial: this.#added++ };
    this.#byValue.set(entry.value, entry);
    this.#table.add(entry);
    return literal(KEPT, 0x3f, name, value);
  }
}

function literal(kind: number, mask: number, name: string, value: string): string {
  const index = STATIC_NAMES.get(name) ?? 0;
  return integer(kind, mask, index) + (index === 0 ? text(name) : '') + text(value);
}

function text(latin1: string): string {
  return integer(0, 0x7f, latin1.length) + latin1;
}

/** §5.1. `mask` selects the bits of the first byte that belong to the number. */
function integer(kind: number, mask: number, value: number): string {
  if (value < mask) return String.fromCharCode(kind | value);
  let bytes = String.fromCharCode(kind | mask);
  let rest = value - mask;
  for (; rest >= 0x80; rest >>>= 7) bytes += String.fromCharCode(0x80 | (rest & 0x7f));
  return bytes + String.fromCharCode(rest);
}
