// The ways to write to a standard stream without ever blocking the thread.
import { write, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { codeOf, ignore, toError } from '../../../utils/errors.ts';

/** The number of bytes taken, which is 0 if there is no room yet, or why none will be. */
export type Outcome = number | Error;

export interface Writer {
  /** Calls `done` at once or later. There is one write at a time. */
  write(bytes: Buffer, done: (outcome: Outcome) => void): void;
  /** For when the process is exiting, and no callback will run again. */
  writeNow(bytes: Buffer): Outcome;
}

/** A pipe takes this much whole or not at all, so that other writers cannot split a line. */
const ATOMIC_BYTES = 4096;
/** Node throws when it is given 2 GiB for one write. */
const MOST_BYTES = 2 ** 30;

export function writerFor(stream: NodeJS.WriteStream, fd: number): Writer {
  if (!(stream instanceof Socket)) return isMainThread ? fileWriter(fd) : streamWriter(stream);
  return process.platform === 'win32' ? streamWriter(stream) : pipeWriter(stream, fd);
}

/** Through Node's thread pool, since a disk can be slow and cannot say so. */
function fileWriter(fd: number): Writer {
  return {
    write: (bytes, done) =>
      write(fd, bytes.subarray(0, MOST_BYTES), (error, taken) => done(error ?? taken)),
    writeNow: (bytes) => attempt(fd, bytes.subarray(0, MOST_BYTES)),
  };
}

/** For a pipe, a socket or a terminal. What Node's stream has queued could not be had at exit. */
function pipeWriter(stream: NodeJS.WriteStream, fd: number): Writer {
  const handle = (stream as { _handle?: { setBlocking?(blocking: boolean): void } })._handle;
  const writeNow = (bytes: Buffer): Outcome => {
    // Node makes a terminal block, and so does any child process with a pipe that it inherits.
    handle?.setBlocking?.(false);
    const outcome = writeLines(fd, bytes);
    if (stream.isTTY) handle?.setBlocking?.(true);
    return outcome;
  };
  return { writeNow, write: (bytes, done) => done(writeNow(bytes)) };
}

export function streamWriter(stream: NodeJS.WriteStream): Writer {
  const writeNow = (bytes: Buffer): Outcome => {
    if (!stream.listeners('error').includes(ignore)) stream.on('error', ignore);
    try {
      stream.write(bytes);
      return stream.errored ?? bytes.length;
    } catch (error) {
      return toError(error);
    }
  };
  // A replaced `write` may never call back, so only the stream's length can tell that it is behind.
  return { writeNow, write: (bytes, done) => done(stream.writableNeedDrain ? 0 : writeNow(bytes)) };
}

function writeLines(fd: number, bytes: Buffer): Outcome {
  let at = 0;
  while (at < bytes.length) {
    const piece = bytes.subarray(at, at + ATOMIC_BYTES);
    const outcome = attempt(fd, piece.subarray(0, piece.lastIndexOf(10) + 1 || piece.length));
    if (outcome === 0 || outcome instanceof Error) return at > 0 ? at : outcome;
    at += outcome;
  }
  return at;
}

function attempt(fd: number, bytes: Buffer): Outcome {
  try {
    return writeSync(fd, bytes);
  } catch (error) {
    return codeOf(error) === 'EAGAIN' ? 0 : toError(error);
  }
}
