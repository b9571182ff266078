import { channel } from 'node:diagnostics_channel';
import type { Exchange } from '../../handler/exchange.ts';
import { type Gauges, RUNNING_SLOT, SLOTS } from '../common/gauges.ts';
import type { AccessLog, AccessRecord } from '../common/logging.ts';

const requestStart = channel('behttp.request.start');
const requestEnd = channel('behttp.request.end');

/** Tells the world about each request: the gauges, the access log and diagnostics_channel. */
export class Recorder {
  readonly #gauges: Gauges;
  readonly #accessLog: AccessLog | undefined;
  readonly #freeSlots = Array.from({ length: SLOTS - 1 }, (_, index) => SLOTS - 1 - index);

  constructor(gauges: Gauges, accessLog: AccessLog | undefined) {
    this.#gauges = gauges;
    this.#accessLog = accessLog;
  }

  /** Runs the exchange with its name where the listener can read it, should it never return. */
  run(exchange: Exchange): void {
    const gauges = this.#gauges;
    gauges.countRequest();
    gauges.name(RUNNING_SLOT, exchange.head);
    exchange.run(requestStart);
    gauges.clear(RUNNING_SLOT);
    if (exchange.finished) return;
    exchange.slot = this.#freeSlots.pop();
    if (exchange.slot !== undefined) gauges.name(exchange.slot, exchange.head);
  }

  finished(exchange: Exchange, duration: number): void {
    const { request, reply, slot } = exchange;
    if (slot !== undefined) {
      this.#gauges.clear(slot);
      this.#freeSlots.push(slot);
    }
    this.#gauges.countReply(reply.status, duration);
    if (request && requestEnd.hasSubscribers) {
      requestEnd.publish({ request, status: reply.status, bytes: reply.bytes, duration });
    }
    this.#accessLog?.served(accessRecord(exchange, duration));
  }
}

function accessRecord(exchange: Exchange, duration: number): AccessRecord {
  const { head, reply, context, request, server } = exchange;
  const { remoteAddress } = exchange.stream.peer;
  return {
    requestId: context.id,
    remoteHost: server.trusts(remoteAddress) ? context.origin.remoteHost : remoteAddress,
    user: request?.user,
    method: head.method,
    target: head.target,
    status: reply.status,
    bytes: reply.bytes,
    duration: Math.round(duration * 1000) / 1000,
    cut: reply.state === 'cut' || undefined,
  };
}
