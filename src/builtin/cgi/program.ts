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
/** How long a request waits for the exit of a program that has said all, before it goes on. */
const LINGER_MS = 500;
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
  /** It has printed a whole reply, so it may finish its work whatever the client does. */
  #spared = false;
  #fed: Promise<unknown> | undefined;
  #draining: Promise<void> | undefined;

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
    signal.addEventListener('abort', () => this.#spared || this.#fail(signal.reason));
    this.#logErrors(DataIO.From(child.stderr as Readable)).catch(ignore);
    if (child.stdin && typeof input !== 'number') {
      this.#fed = this.#feed(input, DataIO.From(child.stdin)).catch((error) =>
        this.#fail(toError(error)),
      );
    }
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** The error for a `problem` that reads like "printed no head". */
  blame(problem: string): Error {
    return failed(this.#launch.file, problem);
  }

  /** Whether it is at work after its reply, so that `end` may take long. */
  get runsOn(): boolean {
    return this.#spared && !this.#finished && !this.#failure;
  }

  spare(): void {
    this.#spared = true;
  }

  /** Once the output has ended, waits briefly for the exit. Resolves to the error of a bad one. */
  async finishSoon(): Promise<Error | undefined> {
    return (await this.#await(soon(this.#exited))) ? this.#verdict() : undefined;
  }

  /** Waits briefly for the exit, and drops what is still printed. */
  async linger(): Promise<void> {
    await soon(this.#drain());
  }

  /** A program may reply before it has read its input, which would end with the request. */
  async inputTaken(): Promise<void> {
    if (this.runsOn && this.#fed) await this.#await(Promise.race([this.#fed, this.#drain()]));
  }

  /** Sees out a program that was spared. Any other that still runs is ended, with all it started. */
  async end(): Promise<void> {
    if (this.runsOn) await this.#await(this.#drain()).catch((err) => this.#warn(err));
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

  async #verdict(): Promise<Error | undefined> {
    const ending = await this.#exited;
    this.#finished = true;
    if (ending === undefined) return undefined;
    return this.blame(`ended with ${ending}. Its standard error is in the log`);
  }

  /** Resolves at the exit. By now only the log can be told of a bad one. */
  #drain(): Promise<void> {
    this.#draining ??= (async () => {
      while (await this.#output.Read());
      const failure = await this.#verdict();
      if (failure && this.#spared && !this.#failure) this.#warn(failure);
    })().catch(ignore);
    return this.#draining;
  }

  #warn(err: unknown): void {
    this.#launch.log.warn({ err }, 'A CGI program failed after its reply');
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

/** Whether `event` comes within LINGER_MS. If this thread was busy, I/O has a turn first. */
function soon(event: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => setImmediate(resolve, false), LINGER_MS);
    void event.then(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}

function failed(file: string, problem: string): Error {
  return gatewayError(502, 'BEHTTP_CGI_FAILED', `${JSON.stringify(file)} ${problem}.`);
}
