// The numbers of RFC 9113, and the error that carries one of its codes.
import type { ErrorCode } from '../../utils/codes.ts';
import { BehttpError } from '../../utils/errors.ts';

export const DATA = 0;
export const HEADERS = 1;
export const PRIORITY = 2;
export const RST_STREAM = 3;
export const SETTINGS = 4;
export const PUSH_PROMISE = 5;
export const PING = 6;
export const GOAWAY = 7;
export const WINDOW_UPDATE = 8;
export const CONTINUATION = 9;

export const ACK = 0x01;
export const END_STREAM = 0x01;
export const END_HEADERS = 0x04;
export const PADDED = 0x08;
export const HAS_PRIORITY = 0x20;

export const Setting = {
  HEADER_TABLE_SIZE: 1,
  ENABLE_PUSH: 2,
  MAX_CONCURRENT_STREAMS: 3,
  INITIAL_WINDOW_SIZE: 4,
  MAX_FRAME_SIZE: 5,
} as const;

/** The error codes of §7, each at the index that stands for it on the wire. */
export const REASONS = [
  'NO_ERROR',
  'PROTOCOL_ERROR',
  'INTERNAL_ERROR',
  'FLOW_CONTROL_ERROR',
  'SETTINGS_TIMEOUT',
  'STREAM_CLOSED',
  'FRAME_SIZE_ERROR',
  'REFUSED_STREAM',
  'CANCEL',
  'COMPRESSION_ERROR',
  'CONNECT_ERROR',
  'ENHANCE_YOUR_CALM',
  'INADEQUATE_SECURITY',
  'HTTP_1_1_REQUIRED',
] as const;
export type Reason = (typeof REASONS)[number];

/** The largest payload, in either direction. Larger ones would only make streams wait longer. */
export const FRAME_BYTES = 16_384;
export const INITIAL_WINDOW = 65_535;
/** The greatest stream id, and the greatest window. */
export const MAX_31_BITS = 2 ** 31 - 1;

/** The client broke the protocol. Thrown, it ends the connection (§5.4.1). */
export class ProtocolError extends BehttpError {
  readonly reason: Reason;

  constructor(reason: Reason, message: string, code: ErrorCode = 'BEHTTP_MALFORMED_MESSAGE') {
    super(code, message);
    this.reason = reason;
  }
}

export function protocolError(message: string): ProtocolError {
  return new ProtocolError('PROTOCOL_ERROR', message);
}

export function flood(message: string): ProtocolError {
  return new ProtocolError('ENHANCE_YOUR_CALM', message, 'BEHTTP_FLOOD');
}
