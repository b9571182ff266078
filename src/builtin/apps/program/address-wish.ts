import { resolve } from 'node:path';
import type { BoundAddress, WantedAddress } from '../../../listener/common/hosting.ts';

/** What a program asks the listener for. Some first try a port, and it opens at that first call. */
export class AddressWish {
  bound: BoundAddress | undefined;
  #first: WantedAddress | undefined;

  of(call: WantedAddress, hasStarted: boolean): WantedAddress {
    const wanted = absolute(call);
    const tried = this.#first;
    this.#first ??= wanted;
    if (!tried) return wanted;
    // The port that it was given for a 0 is no other wish than the 0.
    const isGiven = typeof this.bound === 'object' && wanted.port === this.bound.port;
    return { ...wanted, ...(isGiven && { port: tried.port }), ...(!hasStarted && { tried }) };
  }
}

function absolute({ path, port, host }: WantedAddress): WantedAddress {
  if (path === undefined) return { port, host };
  return { path: /^[\0\\]/.test(path) ? path : resolve(path) };
}
