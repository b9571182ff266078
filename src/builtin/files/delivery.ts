// Answering a GET or HEAD with a file: from memory and at once if it is there, or else from disk.

import { HTTPResponse } from '../../handler/reply/response.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { MAX_HELD_BYTES } from './cache.ts';
import { encodingInside } from './codings.ts';
import { isNotModified, rangeApplies } from './conditions.ts';
import type { Description } from './description.ts';
import type { Content } from './known-file.ts';
import { returnAfter } from './loans.ts';
import { contentType, isTextual } from './media.ts';
import type { Offer, Ready, Source } from './offer.ts';
import type { OpenFile } from './open-file.ts';
import { assemble, layOut, lengthOf, type Pieces, parseRanges } from './ranges.ts';
import type { Site } from './site.ts';
import { stream } from './streaming.ts';

type Fields = Record<string, string | undefined>;

interface Plan {
  status: number;
  headers: Fields;
  pieces: Pieces;
}

/** One file on its way to one request. As a 404's page it has no validators and no ranges. */
export class Delivery {
  readonly #site: Site;
  readonly #request: HTTPRequest;
  readonly #offer: Offer;
  readonly #source: Source;
  readonly #status: 200 | 404;

  constructor(site: Site, request: HTTPRequest, offer: Offer, source: Source, status: 200 | 404) {
    this.#site = site;
    this.#request = request;
    this.#offer = offer;
    this.#source = source;
    this.#status = status;
  }

  send(): Promise<void> | undefined {
    const { body, applied, ready } = this.#source;
    if (applied === 'identity' && body.stats.size > MAX_HELD_BYTES) {
      return body.open((file) => this.#sendFile(file));
    }
    const content = this.#site.memory.cache.find(body, applied);
    if (!content || ready?.basis !== content.description) return this.#sendLater(content);
    this.#sendContent(content, ready);
    return undefined;
  }

  async #sendLater(found: Content | undefined): Promise<void> {
    const { body, applied } = this.#source;
    const content = found ?? (await this.#site.memory.cache.load(body, applied));
    this.#sendContent(content, await this.#prepare(content.description));
  }

  #sendContent({ bytes, borrowed }: Content, { description, response }: Ready): void {
    const plan = this.#specialPlan(description);
    if (plan) {
      this.#request.Reply(plan.status, assemble(plan.pieces, bytes), plan.headers);
      return;
    }
    // The response is kept for longer than the cache may keep the bytes, so it must not hold them.
    response.body = bytes;
    try {
      this.#request.SendReply(response);
    } finally {
      response.body = undefined;
    }
    // Filters work on a copy of the response, and may have kept the body.
    if (borrowed && this.#request.exchange.reply.headers === response.head) {
      returnAfter(this.#request, bytes);
    }
  }

  async #prepare(basis: Description): Promise<Ready> {
    const source = this.#source;
    if (source.ready?.basis === basis) return source.ready;
    const description = await this.#describe(basis);
    const response = new HTTPResponse(200, undefined, this.#wholePlan(description).headers);
    source.ready = { basis, description, response };
    return source.ready;
  }

  /** A file that is stored compressed is described by what it holds. */
  async #describe(own: Description): Promise<Description> {
    const { coding, applied, body, original } = this.#source;
    if (original) {
      const plain = await original.describe();
      const tag = `${plain.tag}+${coding}.${own.tag}`;
      const { changed, modified, seen } = own.changed > plain.changed ? own : plain;
      return { ...plain, tag, changed, modified, seen, size: own.size };
    }
    if (coding === applied || !isTextual(this.#offer.type)) return own;
    return { ...own, encoding: await body.open((file) => encodingInside(file, coding)) };
  }

  async #sendFile(file: OpenFile): Promise<void> {
    const request = this.#request;
    const { description } = await this.#prepare(await this.#source.body.describeOpen(file));
    const plan = this.#specialPlan(description) ?? this.#wholePlan(description);
    if (plan.status === 304) return request.Reply(304, undefined, plan.headers);
    const headers = { ...plan.headers, 'Content-Length': lengthOf(plan.pieces) };
    const reply = request.BeginReply(plan.status, headers);
    if (request.method !== 'HEAD') await stream(file, plan.pieces, reply);
  }

  /** The reply, unless it is a plain 200. */
  #specialPlan(description: Description): Plan | undefined {
    const request = this.#request;
    if (this.#status === 404) return this.#errorPlan(description);
    if (isNotModified(request, description)) {
      request.exchange.context.unmodified = () => this.#wholeHead(description);
      return { status: 304, headers: this.#cacheFields(description), pieces: [] };
    }
    const range = request.method === 'GET' ? request.FindHeader('range') : undefined;
    if (range === undefined || !rangeApplies(request, description)) return undefined;
    const spans = parseRanges(range, description.size);
    // Content-Encoding would describe the multipart body, not its parts.
    if (!spans || (spans.length > 1 && this.#source.coding !== 'identity')) return undefined;
    const { headers, pieces } = layOut(spans, description.size, this.#type(description));
    return {
      status: 206,
      headers: { ...this.#wholePlan(description).headers, ...headers },
      pieces,
    };
  }

  #wholePlan(description: Description): Plan {
    const headers = {
      ...this.#contentFields(description),
      ...this.#cacheFields(description),
      'Last-Modified': new Date(description.modified).toUTCString(),
      'Accept-Ranges': 'bytes',
    };
    return { status: 200, headers, pieces: [{ start: 0, end: description.size }] };
  }

  #wholeHead(description: Description): HTTPResponse {
    const { headers } = this.#wholePlan(description);
    return new HTTPResponse(200, undefined, { ...headers, 'Content-Length': description.size });
  }

  #errorPlan(description: Description): Plan {
    const { Vary } = this.#cacheFields(description);
    const headers = { ...this.#contentFields(description), Vary, 'Cache-Control': 'no-cache' };
    return { status: 404, headers, pieces: [{ start: 0, end: description.size }] };
  }

  #contentFields(description: Description): Fields {
    const { coding } = this.#source;
    return {
      'Content-Type': this.#type(description),
      'Content-Encoding': coding === 'identity' ? undefined : coding,
      'Content-Language': this.#offer.language,
      'X-Content-Type-Options': 'nosniff',
    };
  }

  /** What a 304 repeats (RFC 9110 §15.4.5). */
  #cacheFields({ tag }: Description): Fields {
    return {
      ETag: `"${tag}"`,
      'Cache-Control': this.#site.cacheControl(this.#offer.path),
      Vary: this.#offer.coded.length > 0 ? 'Accept-Encoding' : undefined,
    };
  }

  #type({ encoding }: Description): string {
    return contentType(this.#offer.type, encoding, this.#site.settings.charset);
  }
}
