import { malformed } from '../faults.ts';
import { TEXT } from '../fields.ts';
import { statusHasBody } from '../message.ts';
import {
  controlsIn,
  declaredLength,
  type MessageHead,
  settlePersistence,
  UNTIL_CLOSE,
  versionAt,
} from './head.ts';
import { MessageParser } from './parser.ts';

/** For the response that a handler prints itself, whichever protocol then carries it. */
export const PRINTED_LIMITS = { headBytes: 1024 * 1024, headers: Infinity, bodyBytes: Infinity };

const STATUS_LINE = new RegExp(`HTTP/\\d\\.\\d [1-9]\\d\\d(?: ${TEXT})?\\r\\n`, 'y');

export interface ResponseHead extends MessageHead {
  readonly status: number;
  readonly reason: string;
}

/** An interim (1xx) response is a message of its own: read another head after it. */
export class ResponseParser extends MessageParser<ResponseHead> {
  /** The method of the request that the next response answers. Set it before `readHead`. */
  method = 'GET';

  protected parseStartLine(line: string, start: number, end: number): ResponseHead {
    STATUS_LINE.lastIndex = start;
    if (!STATUS_LINE.test(line)) {
      throw malformed('The status line must be HTTP/1.1, a code and a reason, ended by CRLF.');
    }
    const code = start + 'HTTP/1.1 '.length;
    const status = Number(line.slice(code, code + 3));
    const version = versionAt(line, start + 'HTTP/'.length);
    const reason = line.slice(code + 4, end - 2);
    return { version, fields: [], bodyLength: 0, keepAlive: true, upgrade: false, status, reason };
  }

  /** The framing depends on the method that was asked (RFC 9112 §6.3). */
  protected completeHead(head: ResponseHead): void {
    const controls = controlsIn(head.fields);
    settlePersistence(head, controls);
    const isTunnel = this.method === 'CONNECT' && head.status < 300;
    if (this.method === 'HEAD' || isTunnel || !statusHasBody(head.status)) return;
    head.bodyLength = declaredLength(head, controls) ?? UNTIL_CLOSE;
    if (head.bodyLength === UNTIL_CLOSE) head.keepAlive = false;
  }
}
