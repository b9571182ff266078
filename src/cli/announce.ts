// What the command says once it is serving: where, and what is exposed that may not be meant to be.
import { realpathSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { isAbsolute, relative, resolve, sep } from 'node:path';
import type { Logger } from '../handler/server.ts';
import type { ListenerStats } from '../handler/stats.ts';
import type { HTTPListener } from '../listener/listener.ts';
import type { ServeCommand } from './serve-arguments.ts';
import type { ModuleChoice } from './serve-choice.ts';

const LOOPBACK = /^(?:127\.|::1$|localhost$)/;
const EVERYWHERE = /^(?:0\.0\.0\.0|::)$/;
const SINGLE =
  '. More workers would split what the program keeps in memory: if it can do without, add --workers auto';

export function announce(
  command: ServeCommand,
  listener: HTTPListener,
  log: Logger,
  choice?: ModuleChoice,
): void {
  const { port } = listener;
  const { path, host = '::', tls } = choice?.options ?? command.listener;
  const urlOf = (name: string): string =>
    `${tls ? 'https' : 'http'}://${name.includes(':') ? `[${name}]` : name}:${port}/`;
  const unix = path ? `unix:${resolve(path)}` : 'the Unix socket that it was given';
  const places = port === 0 ? [unix] : reachableAt(host).map(urlOf);
  const how = describeWorkers(listener.Stats());
  const why = choice?.isSingle ? SINGLE : '';
  log.info(
    `Serving ${resolve(command.target)} at ${places.join(' and ')} ${how} (Ctrl-C quits)${why}`,
  );
  for (const warning of warnings(command)) log.warn(warning);
}

function describeWorkers({ workers: { length }, handoff }: ListenerStats): string {
  if (handoff === 'none') return 'with no workers';
  return `with ${length} ${length === 1 ? 'worker' : 'workers'} and the ${handoff} handoff`;
}

function reachableAt(host: string): string[] {
  if (!EVERYWHERE.test(host)) return [host];
  const interfaces = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  return interfaces.filter(({ family }) => family === 'IPv4').map(({ address }) => address);
}

function* warnings({ kind, target, flags, listener: { host } }: ServeCommand): Generator<string> {
  if (kind !== 'folder') return;
  if (flags.writable && !flags.htpasswd) {
    const remedy = 'can change and delete these files. Add --htpasswd.';
    if (host && !LOOPBACK.test(host)) yield `Anyone on the network ${remedy}`;
    if (flags.cors) yield `Any web page that you visit ${remedy}`;
  }
  for (const secret of [flags.key, flags.htpasswd]) {
    if (secret && isServed(secret, target)) {
      yield `${secret} is in the folder being served, so it can be downloaded. Move it out.`;
    }
  }
}

function isServed(file: string, root: string): boolean {
  try {
    const path = relative(realpathSync(root), realpathSync(file));
    return !isAbsolute(path) && path.split(sep).every((name) => !name.startsWith('.'));
  } catch {
    // A pipe, such as a shell's <(…), has no real path.
    return false;
  }
}
