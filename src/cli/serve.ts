// `behttp [dir]` and `behttp run MODULE`: a listener, from its start to the signal that ends it.
import { isatty } from 'node:tty';
import { findFile } from '../builtin/apps/program/entry.ts';
import type { Logger } from '../handler/server.ts';
import { HTTPListener } from '../listener/listener.ts';
import { defaultLogger } from '../listener/pool/log/listener-log.ts';
import { takeOverConsole } from '../listener/pool/log/standard-streams.ts';
import { noteQuitSignal } from '../listener/pool/process-calls.ts';
import { lazy } from '../utils/lazy.ts';
import { announce } from './announce.ts';
import { whenScriptIsKilled } from './npm-script.ts';
import { HELP, readServeCommand, type ServeCommand } from './serve-arguments.ts';
import { ModuleChoice } from './serve-choice.ts';
import { folderTemplate, moduleTemplate } from './serve-templates.ts';
import { terminalLogger } from './terminal-log.ts';
import { CodeWatcher } from './watch.ts';

const manifest = lazy<{ version: string }>('behttp/package.json');

/** npx passes a Ctrl-C on although the terminal has sent it here too. That is still one press. */
const ECHO_MS = process.env.npm_command && isatty(0) ? 100 : 0;

/** Resolves to the exit code. */
export async function serve(argv: string[]): Promise<number> {
  const command = readServeCommand(argv);
  if (command === 'help') process.stdout.write(HELP);
  else if (command === 'version') process.stdout.write(`${manifest().version}\n`);
  else await runUntilSignalled(command);
  return 0;
}

async function runUntilSignalled(command: ServeCommand): Promise<void> {
  const { flags, target, notice } = command;
  takeOverConsole();
  const log = process.stdout.isTTY ? terminalLogger(process.stdout) : defaultLogger();
  const choice = command.kind === 'module' ? new ModuleChoice(command, log) : undefined;
  const template = choice ? moduleTemplate(command, choice) : folderTemplate(command);
  const options = {
    ...(choice?.options ?? command.listener),
    logger: log,
    accessLog: !flags.quiet,
  };
  const listener = new HTTPListener(template, options);

  const reload = reloader(listener, log);
  const signalled = awaitQuitSignal(reload, () => void listener.Quit({ grace: 0 }));
  const watcher = flags.watch
    ? new CodeWatcher(findFile(target) ?? target, log, reload)
    : undefined;
  const started = await Promise.race([listener.Run().then(() => true), signalled]);
  if (started) announce(command, listener, log, choice);

  await signalled;
  watcher?.close();
  log.info('Quitting once requests have finished (Ctrl-C again cuts them off)');
  await listener.Quit(started ? { notice } : { grace: 0 });
}

/** However many reloads are asked for during one, a single one follows it. */
function reloader(listener: HTTPListener, log: Logger): () => void {
  let latest = Promise.resolve();
  let queued = false;
  const reload = async (): Promise<void> => {
    queued = false;
    try {
      await listener.Reload();
      log.info('Reloaded');
    } catch {
      // The listener has logged why.
    }
  };
  return () => {
    if (!queued) latest = latest.then(reload);
    queued = true;
  };
}

function awaitQuitSignal(reload: () => void, hurry: () => void): Promise<void> {
  return new Promise((resolve) => {
    let askedAt: number | undefined;
    const quit = (): void => {
      askedAt ??= performance.now();
      resolve();
    };
    process.on('SIGTERM', quit);
    whenScriptIsKilled(quit);
    process.on('SIGINT', () => {
      if (askedAt === undefined) noteQuitSignal('SIGINT');
      if (askedAt === undefined || performance.now() - askedAt < ECHO_MS) return quit();
      // Unlike process.exit, the signal itself does not wait for a thread that is blocked.
      process.removeAllListeners('SIGINT').kill(process.pid, 'SIGINT');
      // Process 1, as in a container, cannot be ended by a signal that it does not handle.
      hurry();
    });
    // A terminal that is closed sends SIGHUP too, and must not leave a server behind.
    process.on('SIGHUP', () => (process.stdout.isTTY && !isatty(1) ? quit() : reload()));
  });
}
