import { BehttpError } from '../../utils/errors.ts';
import { isFetchResponse } from './content.ts';
import { HTTPResponse } from './response.ts';

/** `fetch` has undone zstd since undici 7.11. */
const [major = 0, minor = 0] = (process.versions.undici ?? '').split('.').map(Number);
const UNDONE_BY_FETCH = ['gzip', 'x-gzip', 'deflate', 'br'].concat(
  major > 7 || (major === 7 && minor >= 11) ? 'zstd' : [],
);

/** Whether a route or hook has returned a whole reply, ours or `fetch`'s. */
export function isReply(result: unknown): result is HTTPResponse {
  return result instanceof HTTPResponse || isFetchResponse(result);
}

export function fromFetch({ status, body, bodyUsed, headers, url }: Response): HTTPResponse {
  if (bodyUsed) {
    const message = 'The body of this Response has been read. Send a clone() that was made before.';
    throw new BehttpError('BEHTTP_INVALID_ARGUMENT', message);
  }
  return new HTTPResponse(status, body, url === '' ? headers : afterFetch(headers));
}

/** What `fetch` gives has the headers of the body as it was sent, and of the other connection. */
export function afterFetch(headers: Headers): Headers {
  const corrected = new Headers(headers);
  corrected.delete('connection');
  corrected.delete('keep-alive');
  // It undoes all of the codings, or none if one is unknown to it.
  const codings = headers.get('content-encoding')?.toLowerCase().split(',');
  if (codings?.every((coding) => UNDONE_BY_FETCH.includes(coding.trim()))) {
    corrected.delete('content-encoding');
    corrected.delete('content-length');
  }
  return corrected;
}
