// Each kind of streamed body, made so that a test can see whether it has been released.
import { Readable } from 'node:stream';
import { DataIO } from 'behttp';

/**
 * Each takes an iterator of pieces, which may throw or return a promise that never settles, and
 * calls `released` when it is let go. A generator that never started has nothing to release.
 */
export const SOURCES = {
  node(pieces, released) {
    return new Readable({
      read() {
        next(pieces).then(
          (piece) => this.push(piece),
          (error) => this.destroy(error),
        );
      },
      destroy(error, done) {
        released();
        done(error);
      },
    });
  },
  web(pieces, released) {
    const pull = async (controller) => {
      const piece = await next(pieces).catch((error) => {
        released();
        throw error;
      });
      if (piece) return controller.enqueue(piece);
      released();
      controller.close();
    };
    return new ReadableStream({ pull, cancel: released }, { highWaterMark: 0 });
  },
  iterable: (pieces, released) => ({
    [Symbol.asyncIterator]: () => ({
      next: () => next(pieces).then((value) => ({ value, done: value === null })),
      return: async () => released(),
    }),
  }),
  io(pieces, released) {
    return Object.assign(new DataIO(), { Pull: () => next(pieces), Close: released });
  },
};

async function next(pieces) {
  return (await pieces.next().value) ?? null;
}

/** Pieces that end in silence. */
export function* thenSilence(...pieces) {
  yield* pieces;
  yield new Promise(() => {});
}
