import fc from 'fast-check';
import pino from 'pino';
import { expect, test } from 'vitest';
import { AccessLine } from '../../src/listener/worker/log/access-line.ts';

const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ maxLength: 3000, size: 'max' }));
const record = fc.record({
  requestId: text,
  remoteHost: text,
  user: fc.option(fc.oneof(text, fc.integer(), fc.record({ id: text })), { nil: undefined }),
  method: text,
  target: text,
  status: fc.integer({ min: 100, max: 999 }),
  bytes: fc.oneof(fc.nat(1001), fc.maxSafeNat()),
  duration: fc.oneof(fc.nat(2000), fc.nat()).map((microseconds) => microseconds / 1000),
  cut: fc.constantFrom(true, undefined),
});

test("a request's line is the one that pino writes, whatever it holds", () => {
  const line = new AccessLine();
  let written;
  const write = (json) => {
    written = json;
  };
  const log = pino({ base: { hostname: 'hôte' }, timestamp: false }, { write });
  const matches = (fields) => {
    log.info(fields, 'request');
    const made = line.make('{"level":30,"hostname":"hôte",', fields, ',"msg":"request"}\n');
    expect(Buffer.from(made).toString()).toBe(written);
  };
  fc.assert(fc.property(record, matches), { numRuns: 500 });
});
