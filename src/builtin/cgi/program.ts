import type { ChildProcess } from 'node:child_process';
import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import type { Logger } from '../../handler/server.ts';
import { DataIO } from '../../utils/data-io.ts';
import { codeOf, ignore, toError } from '../../utils/errors.ts';
import { io_getline } from '../../utils/getline.ts';
import { lazy } from '../../utils/lazy.ts';
import { startTimer } from '../../utils/turn.ts';
import { gatewayError } from '../gateway.ts';
import type { Environment } from './environment.ts';
import { HAS_GROUPS, signalGroup } from './process-group.ts';

const childProcess = lazy<typeof import('node:child_process')>('node:child_process');

/** How long a program has between SIGTERM and SIGKILL, to remove its lock files and the like. */
const GRACE_MS = 1000;
const LOG_LINE_BYTES = 8192;

export interface Launch {
  file: string;
  args: readonly string[];
  env: Environment;
  /** The request's body, or the descriptor of a file that holds it. */
  input: DataIO | number;
  timeout: number;
  signal: AbortSignal;
  log: Logger;
}

/** One running program. Reading it reads its output, and rejects once the run has gone wrong. */
export class Program extends DataIO {
  readonly #launch: Launch;
  readonly #child: ChildProcess;
  readonly #output: DataIO;
  /** Resolves to what was wrong with the way it ended, if anything. */
  readonly #exited: Promise<string | undefined>;
  readonly #closed: Promise<unknown>;
  #failure: Error | undefined;
  /** Rejects the wait that is under way. */
  #interrupt: (error: Error) => void = ignore;
  #timer: NodeJS.Timeout | undefined;
  #awaitsClient = false;
  #finished = false;

  static async start(launch: Launch): Promise<Program> {
    const { file, args, env, input, signal } = launch;
    signal.throwIfAborted();
    try {
      const child = childProcess().spawn(file, args, {
        cwd: dirname(file),
        env,
        stdio: [typeof input === 'number' ? input : 'pipe', 'pipe', 'pipe'],
        detached: HAS_GROUPS,
        windowsHide: true,
      });
      await new Promise((resolve, reject) => child.on('spawn', resolve).on('error', reject));
      return new Program(child, launch);
    } catch (error) {
      const reason = codeOf(error) ?? toError(error).message;
      throw failed(file, `could not start (${reason}). Check its #! line and its permissions`);
    }
  }

  private constructor(child: ChildProcess, launch: Launch) {
    super();
    this.#launch = launch;
    this.#child = child;
    this.#output = DataIO.From(child.stdout as Readable);
    this.#closed = new Promise((resolve) => child.on('close', resolve));
    this.#exited = new Promise((resolve) => {
      child.on('exit', (code, signal) => resolve(code === 0 ? undefined : `${signal ?? code}`));
    });
    const { signal, input } = launch;
    signal.addEventListener('abort', () => this.#fail(signal.reason));
    this.#logErrors(DataIO.From(child.stderr as Readable)).catch(ignore);
    if (child.stdin && typeof input !== 'number') {
      this.#feed(input, DataIO.From(child.stdin)).catch((error) => this.#fail(toError(error)));
    }
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** The error for a `problem` that reads like "printed no head". */
  blame(problem: string): Error {
    return failed(this.#launch.file, problem);
  }

  /** Once the output has ended, waits for the exit. Resolves to the error, if it was a bad one. */
  async finish(): Promise<Error | undefined> {
    const ending = await this.#await(this.#exited);
    this.#finished = true;
    if (ending === undefined) return undefined;
    return this.blame(`ended with ${ending}. Its standard error is in the log`);
  }

  /** Unless it has finished by itself, ends the program and all that it started. */
  async end(): Promise<void> {
    const { pid, stdin, stdout } = this.#child;
    if (!this.#finished) {
      signalGroup(pid, 'SIGTERM');
      stdout?.destroy();
      const timer = setTimeout(() => this.#kill(), GRACE_MS);
      await this.#closed;
      clearTimeout(timer);
      this.#kill();
    }
    // Only now, or the program could take a part of the body for the whole.
    stdin?.destroy();
  }

  protected override Pull(): Promise<Buffer | null> {
    return this.#await(this.#output.Read());
  }

  /** Waits for the program. Only such waits count towards its timeout, not those for the client. */
  #await<Value>(event: Promise<Value>): Promise<Value> {
    return new Promise<Value>((resolve, reject) => {
      event.then(resolve, reject);
      if (this.#failure) return reject(this.#failure);
      this.#interrupt = reject;
      this.#timer = startTimer(this.#launch.timeout, () => this.#timeIsUp());
    }).finally(() => {
      clearTimeout(this.#timer);
      this.#timer = undefined;
    });
  }

  #timeIsUp(): void {
    const { file, timeout } = this.#launch;
    const problem = `${JSON.stringify(file)} was silent for ${timeout} ms. Raise "timeout" to wait longer.`;
    if (this.#awaitsClient) this.#timer?.refresh();
    else this.#fail(gatewayError(504, 'BEHTTP_CGI_TIMEOUT', problem));
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    this.#interrupt(this.#failure);
  }

  #kill(): void {
    signalGroup(this.pid, 'SIGKILL');
    // A descendant that left the group may hold the pipe open for ever.
    this.#child.stderr?.destroy();
  }

  async #feed(body: DataIO, stdin: DataIO): Promise<void> {
    for (;;) {
      this.#awaitsClient = true;
      const piece = await body.Read();
      this.#awaitsClient = false;
      this.#timer?.refresh();
      if (piece === null) return stdin.Close();
      try {
        stdin.Write(piece);
        await stdin.Flush();
      } catch {
        // A program need not read its input (RFC 3875 §4.2).
        return;
      }
    }
  }

  async #logErrors(stderr: DataIO): Promise<void> {
    const { file, log } = this.#launch;
    for (let line: string | null; (line = await io_getline(stderr, LOG_LINE_BYTES)) !== null; ) {
      log.warn({ program: file, stderr: line }, 'A CGI program wrote to standard error');
    }
  }
}

function failed(file: string, problem: string): Error {
  return gatewayError(502, 'BEHTTP_CGI_FAILED', `${JSON.stringify(file)} ${problem}.`);
}
