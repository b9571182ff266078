import { ByteBuilder } from '../../utils/bytes.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { BehttpError, ignore } from '../../utils/errors.ts';
import { reasonOf } from '../failures.ts';
import { DerivedBody, peekWhole } from '../request/bodies.ts';
import type { Message } from '../request/message.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import type { Transfer } from '../request/transfer.ts';
import type { Description, Entry } from './entry.ts';
import { timeOf } from './freshness.ts';
import * as policy from './policy.ts';
import type { Variants } from './variants.ts';

/** An entry is in memory whole while it is written or read. */
const MAX_ENTRY_BYTES = 32 * 2 ** 20;

export interface CacheAccess {
  readonly variants: Variants | undefined;
  readonly transfer: Transfer;
  readonly decode: boolean;
  /** Waits for the store, but no longer than the request may. */
  wait(work: Promise<unknown>): Promise<void>;
}

/** One request's dealings with what is stored for its URL. */
export class CachedURL {
  readonly maxBytes: number;

  readonly #access: CacheAccess;
  readonly #url: string;
  readonly #selector: policy.Selector;
  #askedAt = 0;
  #changeLog: string | undefined;

  constructor(access: CacheAccess, { address, fields }: Message) {
    this.#access = access;
    this.#url = address.href;
    this.#selector = { fields, decode: access.decode };
    this.maxBytes = Math.min(access.variants?.store.maxBytes ?? 0, MAX_ENTRY_BYTES);
  }

  find(): Promise<Entry | undefined> {
    return this.#attempt((variants) => variants.find(this.#url, this.#suits));
  }

  /** Call it just before the server is asked. A change to the URL after this outdates the reply. */
  async beginAsking(): Promise<void> {
    this.#changeLog = await this.#attempt(({ store }) => store.changeLog(this.#url));
    this.#askedAt = Date.now();
  }

  async drop(): Promise<void> {
    const isOutdated = (entry: Description) => this.#suits(entry) && !this.#isNewer(entry);
    await this.#attempt((variants) => variants.drop(this.#url, isOutdated));
  }

  async invalidate(url: string): Promise<void> {
    await this.#attempt((variants) => variants.invalidate(url));
  }

  /** The server has confirmed `entry`, with these headers. */
  async renew(entry: Entry, confirmation: string[]): Promise<Entry> {
    const fields = policy.renewedFields(entry.fields, confirmation);
    const time = timeOf(confirmation, this.#askedAt);
    const renewed = { ...entry, time, fields, variant: policy.variantOf(this.#selector, fields) };
    const mayStay = policy.isStorable(this.#selector.fields, entry.status, fields);
    await (mayStay ? this.#put(renewed) : this.drop());
    return renewed;
  }

  /**
   * Stores a reply once its whole body is known to be good, and before its reader sees the end.
   * Resolves to whether that still depends on the body being read.
   */
  async record(response: HTTPClientResponse): Promise<boolean> {
    const { status, reason, rawHeaders, body: source } = response;
    if (
      this.#changeLog === undefined ||
      !policy.isStorable(this.#selector.fields, status, rawHeaders)
    )
      return false;
    const fields = policy.storedFields(rawHeaders);
    const variant = policy.variantOf(this.#selector, rawHeaders);
    const time = timeOf(rawHeaders, this.#askedAt);
    const keep = (body: Buffer) =>
      this.#put({ url: this.#url, variant, time, status, reason, fields, body });
    const whole = peekWhole(source, this.maxBytes);
    if (whole) await keep(whole);
    else response.body = new DerivedBody(source, recorded(source, this.maxBytes, keep));
    return whole === undefined;
  }

  readonly #suits = (entry: Description) => policy.suits(this.#selector, entry);

  /** A later request has overtaken this one. A time in the future only shows a clock set back. */
  readonly #isNewer = ({ time }: Description) => time > this.#askedAt && time <= Date.now();

  async #put(entry: Entry): Promise<void> {
    const changeLog = this.#changeLog;
    if (changeLog === undefined) return;
    await this.#attempt((variants) => variants.put(entry, changeLog, this.#suits, this.#isNewer));
  }

  /** A cache that does not work must not stop a request that would. */
  async #attempt<Value>(work: (variants: Variants) => Promise<Value>): Promise<Value | undefined> {
    const { variants, transfer } = this.#access;
    if (variants === undefined) return undefined;
    let outcome: { value: Value } | { cause: unknown } = { cause: 'it does not answer in time' };
    await this.#access.wait(
      work(variants).then(
        (value) => {
          outcome = { value };
        },
        (cause) => {
          outcome = { cause };
        },
      ),
    );
    if ('value' in outcome) return outcome.value as Value;
    const message = `The cache cannot be used: ${reasonOf(outcome.cause)}. Check the option "cache".`;
    transfer.note(new BehttpError('BEHTTP_CACHE_FAILED', message, outcome));
    return undefined;
  }
}

async function* recorded(
  source: DataIO,
  maxBytes: number,
  keep: (body: Buffer) => Promise<void>,
): AsyncGenerator<Buffer> {
  let copy: ByteBuilder | undefined = new ByteBuilder();
  for await (const piece of source) {
    if (copy && copy.length + piece.length > maxBytes) copy = undefined;
    // The builder holds on to its first piece, which the reader is free to change.
    copy?.append(copy.length === 0 ? Buffer.from(piece) : piece);
    yield piece;
  }
  // The body is whole by now, even if the client has been closed.
  if (copy) await keep(copy.take()).catch(ignore);
}
