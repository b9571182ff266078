import type { Duplex } from 'node:stream';
import { LightSocket } from './light-socket.ts';

export type WriteCallback = (error?: Error | null) => void;

/** The part of a Duplex that a connection's loop may use. Each event has one listener at most. */
export interface Transport {
  readonly remoteAddress?: string | undefined;
  readonly remotePort?: number | undefined;
  readonly writableLength: number;
  readonly destroyed: boolean;
  on(event: 'data', listener: (bytes: Buffer) => void): this;
  on(event: 'error', listener: (error: Error) => void): this;
  on(event: 'end' | 'close', listener: () => void): this;
  write(data: string | Uint8Array, encoding: 'latin1', done?: WriteCallback): unknown;
  cork(): void;
  uncork(): void;
  pause(): unknown;
  resume(): unknown;
  end(): unknown;
  destroy(error?: Error): unknown;
  resetAndDestroy?(): unknown;
}

/** A true stream, which takes the transport's place. It keeps all listeners but that for `data`. */
export function streamOf(transport: Transport): Duplex {
  return transport instanceof LightSocket ? transport.toStream() : (transport as Duplex);
}

/** A listener for `data` would start the stream, which is for its owner to do. */
export function afterEachRead(stream: Duplex, then: () => void): void {
  const emit = stream.emit.bind(stream);
  stream.emit = (event: string | symbol, ...values: unknown[]): boolean => {
    const wasHeard = emit(event, ...values);
    if (event === 'data') then();
    return wasHeard;
  };
}
