// A worker's `process.env` is a copy, and V8 fixes a thread's time zone at its first Date. So when
// an app sets TZ, the main thread sets it for the process, and a fresh worker takes this one's place.
import { IN_WORKER } from '../../../listener/template/loader.ts';
import type { AppHost } from '../../../listener/worker/app-host.ts';
import { callMain, line } from '../../../listener/worker/main-thread.ts';
import { BehttpError } from '../../../utils/errors.ts';

const CHECK_MS = 500;

const startZone = process.env.TZ;

/** Runs `load`. If that changes the zone it never returns, so that little of it will run twice. */
export async function inOneTimeZone(host: AppHost, load: () => Promise<void>): Promise<void> {
  if (!IN_WORKER) return load();
  const { env } = process;
  const stopIfChanged = (): void => {
    if (reportChange(host)) process.exit();
  };
  // A program may pass through other zones on its way to the one that the worker was given.
  let isEager = !line().hasProgramZone;
  const watched = new Proxy(env, {
    set(_, name, value) {
      Reflect.set(env, name, value);
      if (isEager && name === 'TZ') stopIfChanged();
      return true;
    },
  });
  if (isEager) process.env = watched;
  try {
    await load();
  } finally {
    isEager = false;
    if (process.env === watched) process.env = env;
  }
  stopIfChanged();
  const timer = setInterval(() => reportChange(host) && clearInterval(timer), CHECK_MS).unref();
}

function reportChange(host: AppHost): boolean {
  const zone = process.env.TZ;
  if (zone === startZone) return false;
  callMain('setTimeZone', zone);
  const message = `The app set TZ to ${JSON.stringify(zone)}, which takes a fresh worker. Set it in the environment to spare that.`;
  host.fail(new BehttpError('BEHTTP_NOT_SUPPORTED', message));
  return true;
}
