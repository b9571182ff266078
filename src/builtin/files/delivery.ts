// Answering a GET or HEAD with a file: from memory and at once if it is there, or else from disk.

import { HTTPResponse } from '../../handler/reply/response.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { isNotModified, rangeApplies } from './conditions.ts';
import { type Content, type Description, describeSource, type Source } from './content.ts';
import { contentType } from './media.ts';
import { chooseSource, type Offer } from './offer.ts';
import { OpenFile } from './open-file.ts';
import { assemble, layOut, lengthOf, type Pieces, parseRanges } from './ranges.ts';
import type { Site } from './site.ts';
import { stream } from './streaming.ts';

type Fields = Record<string, string | undefined>;

interface Plan {
  status: number;
  headers: Fields;
  pieces: Pieces;
}

/** Weak both ways, so that neither an evicted content nor a forgotten path is kept alive. */
const readyMade = new WeakMap<Content, WeakMap<Source, HTTPResponse>>();

/** One file on its way to one request. As a 404's page it has no validators and no ranges. */
export class Delivery {
  readonly #site: Site;
  readonly #request: HTTPRequest;
  readonly #offer: Offer;
  readonly #source: Source;
  readonly #status: 200 | 404;

  constructor(site: Site, request: HTTPRequest, offer: Offer, status: 200 | 404) {
    this.#site = site;
    this.#request = request;
    this.#offer = offer;
    this.#source = chooseSource(offer, request);
    this.#status = status;
  }

  send(): Promise<void> | undefined {
    const source = this.#source;
    if (!source.held) {
      return OpenFile.with(source.sibling ?? source.file, (file) => this.#sendFile(file));
    }
    const { cache } = this.#site;
    const content = cache.find(source);
    if (!content) return cache.load(source).then((loaded) => this.#sendContent(loaded));
    this.#sendContent(content);
    return undefined;
  }

  #sendContent(content: Content): void {
    const plan = this.#specialPlan(content);
    if (plan) this.#request.Reply(plan.status, assemble(plan.pieces, content.bytes), plan.headers);
    else this.#request.SendReply(this.#wholeResponse(content));
  }

  #wholeResponse(content: Content): HTTPResponse {
    const responses = readyMade.get(content) ?? new WeakMap<Source, HTTPResponse>();
    let response = responses.get(this.#source);
    if (response) return response;
    response = new HTTPResponse(200, content.bytes, this.#wholePlan(content).headers);
    readyMade.set(content, responses.set(this.#source, response));
    return response;
  }

  async #sendFile(file: OpenFile): Promise<void> {
    const request = this.#request;
    const description = await describeSource(this.#source, file);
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
