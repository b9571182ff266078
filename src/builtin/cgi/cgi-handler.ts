import { isMainThread } from 'node:worker_threads';
import { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError } from '../../utils/errors.ts';
import { perOptions } from '../../utils/options.ts';
import { statusHasBody } from '../../wire/http1/response-parser.ts';
import { gatewayError, isChunked, relay } from '../gateway.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { environmentOf } from './environment.ts';
import { readHead } from './head.ts';
import { type CGIOptions, checkCombination, DEFAULT_TIMEOUT, RULES } from './options.ts';
import { Program } from './program.ts';
import { type Script, scriptsOf } from './scripts.ts';
import { type Slot, Slots, slotMemoryFor } from './slots.ts';
import { type Spool, spool } from './spool.ts';

const sharedBy = perOptions((options: CGIOptions) => ({
  scripts: scriptsOf(options),
  slots: new Slots(options.slotMemory as SharedArrayBuffer),
}));

/**
 * Runs a program for each request, by the Common Gateway Interface (RFC 3875).
 * @example new MountHandler({ '/cgi-bin': new CGIHandler({ root: 'cgi-bin' }) })
 */
export class CGIHandler<Options extends CGIOptions = CGIOptions> extends HTTPHandler<Options> {
  static {
    this.Register(import.meta.url);
  }

  constructor(options: Options) {
    super(options);
    // A copy gets the template's options, which have been checked.
    if (options?.slotMemory) return;
    checkHandlerOptions(this, CGIHandler, RULES);
    checkCombination(options ?? {});
    Object.assign(this, { options: { ...options, slotMemory: slotMemoryFor(options) } });
  }

  /** Looks at the program or root, so that a wrong path fails `Run()` and not the first visitor. */
  override ThreadStarted(): void | Promise<void> {
    sharedBy(this.options).scripts.check();
  }

  override ThreadQuitting(): void | Promise<void> {
    // The main thread outlives its listener, and sees its programs out as usual.
    if (!isMainThread) sharedBy(this.options).slots.evictOwn();
  }

  override async MessageReceived(request: HTTPRequest): Promise<void> {
    if (request.method === 'CONNECT' || !request.path.startsWith('/')) throw new HTTPError(501);
    const script = sharedBy(this.options).scripts.find(request);
    if (!script) throw new HTTPError(404);
    const slot = await this.#claimSlot(request);
    let spooled: Spool | undefined;
    try {
      if (isChunked(request)) spooled = await spool(request.wholeBody());
      await this.#run(request, script, slot, spooled);
    } finally {
      slot.release();
      await spooled?.file.close();
    }
  }

  async #claimSlot({ exchange }: HTTPRequest): Promise<Slot> {
    const { slots } = sharedBy(this.options);
    const slot = await slots.claim(exchange.server.listenerId, () => this.ListenerStats());
    if (slot) return slot;
    const problem = `${slots.count} CGI programs are running. Raise "maxPrograms" to allow more.`;
    throw gatewayError(503, 'BEHTTP_CGI_BUSY', problem, { 'Retry-After': 1 });
  }

  async #run(request: HTTPRequest, script: Script, slot: Slot, spooled?: Spool): Promise<void> {
    const { args = [], env, timeout = DEFAULT_TIMEOUT } = this.options;
    const program = await Program.start({
      file: script.file,
      args,
      env: { ...environmentOf(request, script, spooled?.length), ...env },
      input: spooled?.file.fd ?? request.wholeBody(),
      timeout,
      signal: request.signal,
      log: request.log,
    });
    slot.assign(program.pid);
    try {
      await answer(request, program);
    } finally {
      await program.end();
    }
  }
}

async function answer(request: HTTPRequest, program: Program): Promise<void> {
  const { status, headers } = await readHead(program, (problem) => program.blame(problem));
  const hasBody = statusHasBody(status);
  if (hasBody) {
    const reply = request.BeginReply(status, headers);
    if (request.method === 'HEAD') return;
    await relay(program, reply);
  } else {
    // No body could be cut to show a failure, so the reply waits until the program has done well.
    while (await program.Read());
  }
  const failure = await program.finish();
  // A program that has printed an error page has told the client already.
  if (failure && status < 400) throw failure;
  if (failure) request.log.warn({ err: failure }, 'A CGI program failed');
  if (!hasBody) request.Reply(status, undefined, headers);
}
