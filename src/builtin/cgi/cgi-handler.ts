import { isMainThread } from 'node:worker_threads';
import { HTTPHandler } from '../../handler/handler.ts';
import { takesForeignPaths } from '../../handler/request/foreign-paths.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { HTTPError, ignore } from '../../utils/errors.ts';
import { perOptions } from '../../utils/options.ts';
import { gatewayError } from '../gateway.ts';
import { checkHandlerOptions } from '../wrapping.ts';
import { answer } from './answer.ts';
import { environmentOf } from './environment.ts';
import { askGuards } from './guarding.ts';
import { redirectLocally } from './local-redirect.ts';
import { type CGIOptions, checkCombination, DEFAULT_TIMEOUT, RULES } from './options.ts';
import { Program } from './program.ts';
import { type Script, scriptsOf } from './scripts.ts';
import { type Slot, Slots, slotMemoryFor } from './slots.ts';
import { spool } from './spool.ts';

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
    takesForeignPaths(this);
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
    await askGuards(this, request, script);
    const localTarget = await this.#run(request, script, await this.#claimSlot(request));
    if (localTarget !== undefined) await redirectLocally(request, localTarget);
  }

  async #claimSlot({ exchange }: HTTPRequest): Promise<Slot> {
    const { slots } = sharedBy(this.options);
    const slot = await slots.claim(exchange.server.listenerId, () => this.ListenerStats());
    if (slot) return slot;
    const problem = `${slots.count} CGI programs are running. Raise "maxPrograms" to allow more.`;
    throw gatewayError(503, 'BEHTTP_CGI_BUSY', problem, { 'Retry-After': 1 });
  }

  /** Resolves to the target of a local redirect, if that is the program's answer. */
  async #run(request: HTTPRequest, script: Script, slot: Slot): Promise<string | undefined> {
    let program: Program | undefined;
    try {
      program = await this.#start(request, script);
      slot.assign(program.pid);
      return await answer(request, program);
    } finally {
      const runsOn = program?.runsOn;
      const ended = Promise.resolve(program?.end()).finally(() => slot.release());
      if (runsOn) request.exchange.server.waitFor(ended);
      else await ended;
    }
  }

  async #start(request: HTTPRequest, script: Script): Promise<Program> {
    const { args = [], env, timeout = DEFAULT_TIMEOUT } = this.options;
    const body = request.wholeBody();
    const spooled = request.exchange.head.bodyLength < 0 ? await spool(body) : undefined;
    try {
      return await Program.start({
        file: script.file,
        args,
        env: { ...environmentOf(request, script, spooled?.length), ...env },
        input: spooled?.file.fd ?? body,
        timeout,
        signal: request.signal,
        log: request.log,
      });
    } finally {
      // The program has a descriptor of its own.
      spooled?.file.close().catch(ignore);
    }
  }
}
