// The process's loopers: one instance of each class, started on demand, until the last listener quits.
import { AsyncResource } from 'node:async_hooks';
import type { ClassAddress } from '../../../handler/registry.ts';
import { sendBatches } from '../../../looper/batch.ts';
import { packThrown } from '../../../looper/crossing.ts';
import { type LineRequest, useDirectory } from '../../../looper/directory.ts';
import type { Looper } from '../../../looper/looper.ts';
import { BehttpError } from '../../../utils/errors.ts';
import { findRelease, relocate } from '../../template/releases.ts';
import { Deadline } from '../deadline.ts';
import { type Host, Hosts } from './hosts.ts';
import { LocalLooper } from './local-looper.ts';
import { claimSupervision, isSupervisor, passToSupervisor } from './other-threads.ts';
import type { SupervisedLooper } from './supervised.ts';
import { ThreadLooper } from './thread-looper.ts';

/** What loopers get for quitting even if workers have used up the grace, and when a program ends. */
const LEAST_GRACE_MS = 1000;
const EXIT_GRACE_MS = 10_000;
/** A looper does not belong to the request whose message happened to start it. */
const NO_REQUEST = new AsyncResource('behttp.looper');

const hosts = new Hosts();
/** The hosts that have not begun to leave. One that has still lends its log. */
const staying = new Set<Host>();
const loopers = new Map<SupervisedLooper, { address?: ClassAddress; looperClass?: object }>();

// A worker and a looper's thread replace this with one that asks the listener's.
useDirectory({
  get log() {
    return hosts.log;
  },
  open: openLine,
  prepare: () => claimSupervision(openLine),
});

/** Counts a listener out, and ends the loopers if it was the last. */
export type LeaveLoopers = (graceEnd: Deadline) => Promise<void>;

export function hostLoopers(host: Host): LeaveLoopers {
  claimSupervision(openLine);
  hosts.add(host);
  staying.add(host);
  return async (graceEnd) => {
    staying.delete(host);
    if (staying.size === 0) await quitAll(graceEnd);
    graceEnd.cancel();
    hosts.remove(host);
  };
}

/** Never throws: what goes wrong is the sender's to hear. It passes its class if it is this thread. */
export function openLine(request: LineRequest, looperClass?: object): void {
  try {
    if (isSupervisor()) NO_REQUEST.runInAsyncScope(connect, null, request, looperClass);
    else passToSupervisor(request);
  } catch (error) {
    request.notices.postMessage(packThrown(error));
  }
}

function connect(request: LineRequest, looperClass: object | undefined): void {
  const looper = find(request.address, looperClass) ?? start(request, looperClass);
  if (looper.state === 'serving') looper.connect(request);
  else void looper.gone.then(() => openLine(request, looperClass));
}

/** A class in one release's folder is the same as its namesake in the next. */
function find(address?: ClassAddress, looperClass?: object): SupervisedLooper | undefined {
  const release = findRelease(address ? [address.url] : []);
  const keyOf = ({ url, name, ordinal }: ClassAddress): string =>
    `${relocate(url, release)} ${name} ${ordinal}`;
  for (const [looper, known] of loopers) {
    if (looperClass && known.looperClass === looperClass) return looper;
    if (address && known.address && keyOf(address) === keyOf(known.address)) return looper;
  }
  return undefined;
}

function start(request: LineRequest, looperClass: object | undefined): SupervisedLooper {
  const { name, address } = request;
  const threadless = hosts.all.filter(({ settings }) => settings.workers === 0).length;
  const staysHere = threadless > 0 && (threadless === hosts.all.length || !address);
  let looper: SupervisedLooper;
  if (looperClass && staysHere) looper = new LocalLooper(name, hosts, looperClass as typeof Looper);
  else if (address) looper = new ThreadLooper(request, address, hosts, openLine);
  else throw notRegistered(name);
  loopers.set(looper, { address, looperClass });
  void looper.gone.then(() => loopers.delete(looper));
  process.off('beforeExit', quitAtEnd).once('beforeExit', quitAtEnd);
  return looper;
}

function quitAtEnd(): void {
  const graceEnd = new Deadline(EXIT_GRACE_MS);
  void quitAll(graceEnd, () => true).then(() => graceEnd.cancel());
}

/** One by one, since a looper's last words may be for another. A new listener keeps the rest. */
async function quitAll(graceEnd: Deadline, goesOn = () => staying.size === 0): Promise<void> {
  if (loopers.size === 0) return;
  const leastEnd = new Deadline(LEAST_GRACE_MS);
  const late = Promise.all([graceEnd.passed, leastEnd.passed]).then(() => 'late');
  for (const looper of loopers.keys()) {
    if (!goesOn()) break;
    sendBatches();
    looper.quit();
    if ((await Promise.race([looper.gone, late])) !== 'late') continue;
    for (const each of goesOn() ? loopers.keys() : [looper]) each.fail('did not quit in time');
    break;
  }
  leastEnd.cancel();
}

function notRegistered(name: string): Error {
  return new BehttpError(
    'BEHTTP_NOT_REGISTERED',
    `No thread can find the looper ${name}. Add \`static { this.Register(import.meta.url); }\` ` +
      'to the class (with __filename in CommonJS).',
  );
}
