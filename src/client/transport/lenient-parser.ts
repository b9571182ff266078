import { describe } from '../../utils/errors.ts';
import { malformed } from '../../wire/faults.ts';
import { type Fields, findField, listMembers, TOKEN, trimmed } from '../../wire/fields.ts';
import { CHUNKED } from '../../wire/http1/head.ts';
import { type ResponseHead, ResponseParser } from '../../wire/http1/response-parser.ts';
import { isDecodable } from '../request/decode.ts';
import { withField, without } from '../request/headers.ts';
import type { CodedHead } from '../request/response.ts';

const STATUS_LINE = /^HTTP\/(1\.\d|2(?:\.0)?) +([1-9]\d\d)(?!\d)([^\0]*)$/i;
const CHUNK_SIZE = /^([\da-f]+)[ \t]*(?:;[^\r\0]*)?$/i;
const NAME = new RegExp(`^${TOKEN}$`);
const FRAMING = /^(?:content-length|transfer-encoding)$/i;

/**
 * Reads what small devices and old servers send, as curl does. It sees only what the strict
 * parser has refused, and gives out the heads that a correct server would have sent. Where the end
 * of a body is in doubt it refuses too, and a connection that needed mending is not used again.
 */
export class LenientParser extends ResponseParser {
  /** Whether the reader of a body undoes transfer codings such as gzip. If not, they are refused. */
  takesCodings = false;

  #head!: ResponseHead;
  #isOdd = false;

  protected override parseStartLine(line: string, start: number, end: number): ResponseHead {
    try {
      this.#head = super.parseStartLine(line, start, end);
    } catch (fault) {
      const match = STATUS_LINE.exec(withoutLineEnd(line.slice(start, end)));
      if (match === null) throw fault;
      const [, version, status, reason = ''] = match;
      const mended = `HTTP/${version === '1.0' ? version : '1.1'} ${status} ${clean(reason)}\r\n`;
      this.#head = super.parseStartLine(mended, 0, mended.length);
      this.#noteOddity();
    }
    return this.#head;
  }

  protected override readOddField(line: string, fields: Fields): boolean {
    if (this.isOddBlank(line)) return false;
    const text = withoutLineEnd(line);
    if (text.includes('\0')) throw malformed('A header line holds a NUL.');
    if (/^[ \t]/.test(text)) unfold(text, fields);
    else addField(text, fields);
    this.#noteOddity();
    return true;
  }

  protected override readOddChunkSize(line: string): string | undefined {
    this.#noteOddity();
    return CHUNK_SIZE.exec(withoutLineEnd(line))?.[1];
  }

  protected override isOddBlank(line: string): boolean {
    this.#noteOddity();
    return withoutLineEnd(line) === '';
  }

  protected override completeHead(head: ResponseHead): void {
    try {
      super.completeHead(head);
    } catch {
      this.#mendFraming(head);
    }
    if (this.#isOdd) head.keepAlive = false;
  }

  #mendFraming(head: CodedHead): void {
    this.#noteOddity();
    const named = listMembers(findField(head.fields, 'transfer-encoding'));
    const lengths = listMembers(findField(head.fields, 'content-length'));
    const numbers = new Set(lengths.map((length) => length.replace(/^\+?0*(?=\d)/, '')));
    // Beside a length, any coding leaves the end of the body in doubt.
    if (this.takesCodings && findField(head.fields, 'content-length') === undefined) {
      const compressions = [];
      while (isDecodable(named[0])) compressions.push(named.shift());
      head.transferCoding = compressions.join(', ');
    }
    const codings = new Set(named.filter((coding) => coding !== 'identity'));
    let fields = without(head.fields, ['transfer-encoding']);
    if (codings.size > 0) fields = withField(fields, 'Transfer-Encoding', [...codings].join(', '));
    if (numbers.size > 0) fields = withField(fields, 'Content-Length', [...numbers].join(', '));
    head.fields.splice(0, Infinity, ...fields);
    // Chunks show their own end, so it does no harm that the status line says HTTP/1.0.
    const isChunked = codings.size === 1 && codings.has('chunked');
    if (isChunked && findField(fields, 'content-length') === undefined) head.bodyLength = CHUNKED;
    else super.completeHead(head);
  }

  #noteOddity(): void {
    this.#isOdd = true;
    this.#head.keepAlive = false;
  }
}

/** A line may end in LF alone, or in CR CR LF, as text mode on Windows makes of CRLF. */
function withoutLineEnd(line: string): string {
  let end = line.length - 1;
  while (line[end - 1] === '\r') end--;
  return line.slice(0, end);
}

/** RFC 9110 §5.5: control characters become spaces. */
function clean(text: string): string {
  return trimmed(text.replace(/[^\t -~\x80-\xff]/g, ' '), 0, text.length);
}

/** RFC 9112 §5.2 */
function unfold(text: string, fields: Fields): void {
  const name = fields.at(-2);
  if (name === undefined) throw malformed('The first header line begins with white space.');
  if (FRAMING.test(name)) throw inDoubt(name, 'is folded');
  const [value, more] = [fields.pop() as string, clean(text)];
  fields.push(value && more ? `${value} ${more}` : value + more);
}

/** A line whose name no program could ask for is left out. */
function addField(text: string, fields: Fields): void {
  const colon = text.indexOf(':');
  if (colon === -1) throw malformed(`The header line ${describe(text)} has no colon.`);
  const name = clean(text.slice(0, colon));
  if (name.length < colon && FRAMING.test(name)) throw inDoubt(name, 'has a blank in its name');
  if (NAME.test(name)) fields.push(name, clean(text.slice(colon + 1)));
}

function inDoubt(name: string, problem: string): Error {
  return malformed(`${name} ${problem}, which leaves the end of the body in doubt.`);
}
