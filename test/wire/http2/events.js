import { Endpoint } from '../../../src/wire/http2/endpoint.ts';
import { ProtocolError } from '../../../src/wire/http2/protocol.ts';
import { FrameLog } from '../../support/frames.js';

export const LIMITS = { headBytes: 1000, headers: 10, bodyBytes: 2 ** 30, streams: 4 };

/** An Endpoint with no socket. `requests` has what it made of each stream, and `log` what it sent. */
export class Probe {
  log = new FrameLog();
  requests = new Map();
  states = new Map();
  /** The connection error, if there was one. */
  error;

  constructor(limits) {
    const sink = {
      latin1: (text) => this.log.push(Buffer.from(text, 'latin1')),
      data: (bytes) => this.log.push(bytes),
    };
    this.endpoint = new Endpoint({ ...LIMITS, ...limits }, sink, {
      requested: (state, head) => this.#follow(state, head),
      refused: (state, { status, message }) => {
        this.requests.set(state.id, { refused: status, message });
        state.outbox.addHead(status, []);
      },
    });
  }

  /** Any error but a protocol error escapes. */
  feed(...pieces) {
    try {
      for (const piece of pieces) this.endpoint.receive(Buffer.from(piece, 'latin1'));
      this.endpoint.sender.send(Infinity);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.error = error;
      this.endpoint.abort(error);
    }
    return this;
  }

  /** Puts a whole reply into a stream's outbox. It leaves with the next `feed`. */
  reply(id, body = '', fields = []) {
    const state = this.states.get(id);
    state.outbox.addHead(200, fields);
    if (body.length > 0) state.outbox.addData(body, Buffer.byteLength(body));
    state.outbox.ending = 'whole';
    this.endpoint.sender.schedule(state);
    return this;
  }

  get outcome() {
    return { requests: [...this.requests], frames: this.log.frames };
  }

  #follow(state, head) {
    const request = { ...head, body: '', complete: !state.receiving };
    this.requests.set(state.id, request);
    this.states.set(state.id, state);
    return {
      bodyReceived: (piece) => (request.body += piece.toString('latin1')),
      bodyEnded: (trailers) => Object.assign(request, { complete: true, trailers }),
      bodyRefused: ({ status }) => (request.refused = status),
      outboxEmptied() {},
      streamClosed: (error) => (request.closed = error?.message ?? true),
    };
  }
}
