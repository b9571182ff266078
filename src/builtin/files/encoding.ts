// What a file's bytes say about its charset.
import { isAscii } from 'node:buffer';
import { markedCharset } from '../../utils/text.ts';

const DECLARATION = /(?:<meta[^>]+charset\s*=|<\?xml[^>]+encoding\s*=|^@charset)\s*["']?([\w-]+)/i;
const START_BYTES = 1024;
const WINDOW_BYTES = 4096;
/** This many characters beyond ASCII settle the matter. */
const ENOUGH = 512;
/** How far UTF-8's characters must outnumber the stray bytes to overrule a file's own word. */
const OVERRULING_RATIO = 8;

export interface Encoding {
  /** Set if the bytes are Unicode. */
  charset: string | undefined;
  /** The file names another charset itself. */
  declared: boolean;
  hasNul: boolean;
}

/** The charset that a page, an XML file or a style sheet names at its start. */
export function declaredCharset(bytes: Buffer): string | undefined {
  return DECLARATION.exec(bytes.toString('latin1', 0, START_BYTES))?.[1];
}

/**
 * Takes a file in pieces, and weighs UTF-8's characters against the bytes that fit none. Text in a
 * legacy charset forms few of the first by chance, and damaged UTF-8 has few of the second.
 */
export class EncodingJudge {
  #begun = false;
  #marked: string | undefined;
  #declared: string | undefined;
  #hasNul = false;
  #valid = 0;
  #stray = 0;
  /** The bytes that the current character still lacks. */
  #lacking = 0;

  /** `declared` holds unless the text declares a charset itself. */
  constructor(declared?: string) {
    this.#declared = declared;
  }

  /** Whether the rest of the file is of no interest. */
  get isDone(): boolean {
    return this.#satisfied || this.#hasNul;
  }

  get #satisfied(): boolean {
    return this.#marked !== undefined || this.#valid + this.#stray >= ENOUGH;
  }

  copy(): EncodingJudge {
    const copy = new EncodingJudge(this.#declared);
    copy.#begun = this.#begun;
    copy.#marked = this.#marked;
    copy.#hasNul = this.#hasNul;
    copy.#valid = this.#valid;
    copy.#stray = this.#stray;
    copy.#lacking = this.#lacking;
    return copy;
  }

  take(piece: Buffer): void {
    if (!this.#begun) this.#begin(piece.subarray(0, START_BYTES));
    for (let at = 0; at < piece.length && !this.#satisfied; at += WINDOW_BYTES) {
      const window = piece.subarray(at, at + WINDOW_BYTES);
      if (this.#lacking > 0 || !isAscii(window)) this.#count(window);
    }
  }

  /** `whole` says that it has been given all of the file. */
  verdict(whole: boolean): Encoding {
    const hasNul = this.#hasNul;
    if (this.#marked) return { charset: this.#marked, declared: false, hasNul };
    const declared = this.#declared !== undefined && !/^utf-?8$/i.test(this.#declared);
    return { charset: this.#isUTF8(whole, declared) ? 'utf-8' : undefined, declared, hasNul };
  }

  #isUTF8(whole: boolean, declaresOther: boolean): boolean {
    const stray = this.#stray + (whole && this.#lacking > 0 ? 1 : 0);
    if (declaresOther) return this.#valid > stray * OVERRULING_RATIO;
    if (this.#declared !== undefined) return true;
    return this.#valid >= stray && (whole || this.#valid > 0);
  }

  #begin(start: Buffer): void {
    this.#begun = true;
    this.#hasNul = start.includes(0);
    this.#marked = markedCharset(start) ?? (this.#hasNul ? unmarkedUTF16(start) : undefined);
    this.#declared = declaredCharset(start) ?? this.#declared;
  }

  #count(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (this.#lacking > 0 && (byte & 0xc0) === 0x80) {
        if (--this.#lacking === 0) this.#valid++;
      } else if (this.#lacking > 0 || byte >= 0x80) {
        if (this.#satisfied) return;
        if (this.#lacking > 0) this.#stray++;
        this.#lacking = bytesAfter(byte);
        if (this.#lacking === 0 && byte >= 0x80) this.#stray++;
      }
    }
  }
}

/** How many bytes follow this one, if it begins a character of UTF-8. */
function bytesAfter(byte: number): number {
  if (byte < 0xc2 || byte > 0xf4) return 0;
  if (byte < 0xe0) return 1;
  return byte < 0xf0 ? 2 : 3;
}

/** Mostly Latin text in UTF-16 has a zero in every other byte, and none in between. */
function unmarkedUTF16(bytes: Buffer): string | undefined {
  let [even, odd] = [0, 0];
  for (let at = 0; at < bytes.length; at += 2) {
    if (bytes[at] === 0) even++;
    if (bytes[at + 1] === 0) odd++;
  }
  if (Math.min(even, odd) > 0 || Math.max(even, odd) < bytes.length / 3) return undefined;
  return odd > 0 ? 'utf-16le' : 'utf-16be';
}
