// Opening the listening socket, and saying plainly why that failed.
import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { connect, Server } from 'node:net';
import { BehttpError, codeOf, toError } from '../../utils/errors.ts';
import type { Settings } from '../settings.ts';
import { claimInherited } from './activation.ts';

/** The system lowers this to its own maximum. Node's 511 drops connections in a burst. */
const BACKLOG = 65_535;
/** Taken before an app that is hosted in this thread has its calls caught. */
const { listen } = Server.prototype;

export async function openPort(server: Server, settings: Settings): Promise<void> {
  const { path, host, port, namesPort } = settings;
  try {
    const fd = claimInherited(namesPort ? port : undefined, path);
    if (fd === undefined && path !== undefined) await removeIfStale(path);
    const address = fd !== undefined ? { fd } : path === undefined ? { host, port } : { path };
    await once(Reflect.apply(listen, server, [address, BACKLOG]), 'listening');
  } catch (cause) {
    throw explain(
      toError(cause),
      path ?? `Port ${port}${host ? ` of ${host}` : ''}`,
      path === undefined,
    );
  }
}

/** A killed process leaves its socket file behind, which would block its successor for ever. */
async function removeIfStale(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') rmSync(path, { force: true });
  }
  probe.destroy();
}

function explain(cause: Error, place: string, isTCP: boolean): Error {
  const code = codeOf(cause);
  if (code === 'EADDRINUSE') {
    const message = `${place} is in use. Stop the program that has it, or choose another.`;
    return new BehttpError('BEHTTP_PORT_IN_USE', message, { cause });
  }
  if (code === 'EACCES' || code === 'EPERM') {
    const remedy = isTCP
      ? 'Ports below 1024 need privileges: try 8080'
      : 'Its folder must exist and be writable';
    return new BehttpError('BEHTTP_PORT_DENIED', `${place} is not permitted. ${remedy}.`, {
      cause,
    });
  }
  const message = `${place} cannot be opened (${code ?? cause.message}). Check the address.`;
  return new BehttpError('BEHTTP_LISTEN_FAILED', message, { cause });
}
