import { checkArgument, is } from '../../utils/options.ts';
import type { HTTPRequest } from '../request/request.ts';
import { type PostItem, type PostResult, postReaderOf } from './post-reader.ts';

const MAX_BYTES = is.either(is.integer(0), is.oneOf(Infinity));

/** Reads the next name of an urlencoded body, and its `=`. It never waits. */
export function HTTPReadPostName(request: HTTPRequest, maxBytes: number): PostResult {
  return read(request, 'name', maxBytes);
}

/** Reads up to the next `&`, and that too. It never waits. */
export function HTTPReadPostValue(request: HTTPRequest, maxBytes: number): PostResult {
  return read(request, 'value', maxBytes);
}

/**
 * Reads a name and its value, which share `maxBytes`. It never waits.
 * @example
 * while (request.byteCount > 0) {
 *   const { status, name, value } = HTTPReadPostPair(request, 64);
 *   if (status === HTTP_READ_INCOMPLETE) await request.MoreData();
 *   else if (status === HTTP_READ_OK) settings.set(name, value);
 * }
 */
export function HTTPReadPostPair(request: HTTPRequest, maxBytes: number): PostResult {
  return read(request, 'pair', maxBytes);
}

function read({ bodyReader }: HTTPRequest, item: PostItem, maxBytes: number): PostResult {
  checkArgument('maxBytes', maxBytes, MAX_BYTES);
  return postReaderOf(bodyReader).read(item, maxBytes);
}
