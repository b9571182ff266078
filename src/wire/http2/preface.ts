/** What a client sends before its first frame (RFC 9113 §3.4). */
export const PREFACE: Buffer = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', 'latin1');

/** Whether a connection that begins with `bytes` speaks HTTP/2, or undefined if more must come. */
export function beginsHttp2(bytes: Buffer): boolean | undefined {
  // The first line decides, since no request of HTTP/1.1 has it.
  const line = PREFACE.indexOf('\n') + 1;
  const length = Math.min(bytes.length, line);
  if (PREFACE.compare(bytes, 0, length, 0, length) !== 0) return false;
  return length === line ? true : undefined;
}
