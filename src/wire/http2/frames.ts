// The frames that a server sends, as strings in which each character is one byte.
import {
  CONTINUATION,
  END_HEADERS,
  FRAME_BYTES,
  GOAWAY,
  HEADERS,
  REASONS,
  type Reason,
  RST_STREAM,
  SETTINGS,
  WINDOW_UPDATE,
} from './protocol.ts';

/** What goes before a payload of `length` bytes, which is FRAME_BYTES at most. */
export function frameHeader(type: number, flags: number, id: number, length: number): string {
  // biome-ignore format: one row for each field of the header
  return String.fromCharCode(
    0, length >> 8, length & 0xff,
    type,
    flags,
    id >> 24, (id >> 16) & 0xff, (id >> 8) & 0xff, id & 0xff,
  );
}

export function frame(type: number, flags: number, id: number, payload: string): string {
  return frameHeader(type, flags, id, payload.length) + payload;
}

/** HEADERS, and as many CONTINUATION frames as the block needs. */
export function headersFrames(id: number, flags: number, block: string): string {
  if (block.length <= FRAME_BYTES) return frame(HEADERS, flags | END_HEADERS, id, block);
  let frames = frame(HEADERS, flags, id, block.slice(0, FRAME_BYTES));
  for (let start = FRAME_BYTES; start < block.length; start += FRAME_BYTES) {
    const end = start + FRAME_BYTES;
    frames += frame(
      CONTINUATION,
      end < block.length ? 0 : END_HEADERS,
      id,
      block.slice(start, end),
    );
  }
  return frames;
}

export function settingFrame(setting: number, value: number): string {
  return frame(SETTINGS, 0, 0, uint32(setting).slice(2) + uint32(value));
}

export function windowUpdateFrame(id: number, increment: number): string {
  return frame(WINDOW_UPDATE, 0, id, uint32(increment));
}

export function resetFrame(id: number, reason: Reason): string {
  return frame(RST_STREAM, 0, id, uint32(REASONS.indexOf(reason)));
}

export function goAwayFrame(lastId: number, reason: Reason, explanation = ''): string {
  const text = Buffer.from(explanation).toString('latin1');
  return frame(GOAWAY, 0, 0, uint32(lastId) + uint32(REASONS.indexOf(reason)) + text);
}

function uint32(value: number): string {
  return String.fromCharCode(value >>> 24, (value >> 16) & 0xff, (value >> 8) & 0xff, value & 0xff);
}
