import { toJSON } from '../../common/log-json.ts';
import type { AccessRecord } from '../../common/logging.ts';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const ZERO = 0x30;
/** Enough for a line's names and numbers. */
const FIXED_BYTES = 512;
/** The most that JSON makes of one character. */
const ESCAPE_BYTES = 6;

/**
 * Makes a request's record as JSON, byte for byte as pino would. It writes into one buffer and
 * builds no strings, which would cost twice as much and feed the garbage collector.
 */
export class AccessLine {
  #bytes = Buffer.allocUnsafeSlow(4096);
  #at = 0;
  #start = '';
  #startBytes = 0;

  /** `start` and `end` go round the fields. The result is valid until the next call. */
  make(start: string, record: AccessRecord, end: string): Uint8Array {
    const { requestId, remoteHost, user, method, target, status, bytes, duration, cut } = record;
    const who = user === undefined ? undefined : userAsJSON(user);
    const texts = requestId.length + remoteHost.length + method.length + target.length;
    this.#begin(start, (texts + (who?.length ?? 0)) * ESCAPE_BYTES + FIXED_BYTES);
    this.#string('"requestId":', requestId);
    this.#string(',"remoteHost":', remoteHost);
    if (who !== undefined) this.#at += this.#bytes.write(`,"user":${who}`, this.#at);
    this.#string(',"method":', method);
    this.#string(',"target":', target);
    this.#integer(',"status":', status);
    this.#integer(',"bytes":', bytes);
    this.#integer(',"duration":', Math.floor(duration));
    this.#thousandths(Math.round(duration * 1000) % 1000);
    if (cut) this.#ascii(',"cut":true');
    this.#ascii(end);
    return new Uint8Array(this.#bytes.buffer, 0, this.#at);
  }

  /** The start changes at most once a millisecond, so it is mostly there already. */
  #begin(start: string, room: number): void {
    const needed = start.length * ESCAPE_BYTES + room;
    if (needed > this.#bytes.length) {
      this.#bytes = Buffer.allocUnsafeSlow(needed * 2);
      this.#start = '';
    }
    if (start !== this.#start) this.#startBytes = this.#bytes.write(start);
    this.#start = start;
    this.#at = this.#startBytes;
  }

  #ascii(text: string): void {
    const bytes = this.#bytes;
    let at = this.#at;
    for (let index = 0; index < text.length; index++) bytes[at++] = text.charCodeAt(index);
    this.#at = at;
  }

  #string(name: string, text: string): void {
    this.#ascii(name);
    const bytes = this.#bytes;
    let at = this.#at;
    bytes[at++] = QUOTE;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code < 0x20 || code > 0x7e || code === QUOTE || code === BACKSLASH) {
        this.#at += bytes.write(JSON.stringify(text), this.#at);
        return;
      }
      bytes[at++] = code;
    }
    bytes[at++] = QUOTE;
    this.#at = at;
  }

  #integer(name: string, value: number): void {
    this.#ascii(name);
    let unit = 1;
    while (unit * 10 <= value) unit *= 10;
    for (; unit >= 1; unit /= 10) this.#bytes[this.#at++] = ZERO + (Math.floor(value / unit) % 10);
  }

  /** Without zeros at the end. */
  #thousandths(count: number): void {
    if (count > 0) this.#ascii('.');
    for (let rest = count; rest > 0; rest = (rest % 100) * 10) {
      this.#bytes[this.#at++] = ZERO + Math.floor(rest / 100);
    }
  }
}

/** A handler written in JavaScript may have set it to anything. */
function userAsJSON(user: unknown): string | undefined {
  try {
    return typeof user === 'object' && user !== null ? toJSON(user) : JSON.stringify(user);
  } catch {
    return '"[Unloggable]"';
  }
}
