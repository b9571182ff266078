// A worker's loggers. For the default log they make finished lines, and for any other, records.
import { hostname } from 'node:os';
import type { Logger } from '../../../handler/server.ts';
import { lazy } from '../../../utils/lazy.ts';
import { LANES } from '../../shared/log-ring.ts';
import {
  type AccessLog,
  type AccessRecord,
  forwardingLogger,
  isEnabled,
  type LogPlan,
  loggerOf,
} from '../../shared/logging.ts';
import type { LogSender } from './log-sender.ts';

const pino = lazy<(options: object, stream: { write(line: string): void }) => Logger>('pino');

const NEEDS_ESCAPES = /[^ !#-[\]-~]/;

export function workerLogger(sender: LogSender, plan: LogPlan, name = 'log'): Logger {
  const forwarding = forwardingLogger(plan.level, ({ level, fields, message }) => {
    const words = message === undefined ? '' : `,${JSON.stringify(message)}`;
    sender.send(LANES.records, `["${name}","${level}",${fields}${words}]\n`);
  });
  if (!plan.asLines) return forwarding;
  const write = (line: string): void => sender.send(LANES.stdout, line);
  return deferred(() => pino()({ level: plan.level }, { write }), forwarding);
}

/**
 * Loads pino for the first record, since most workers have none. Should pino fail to load, as when
 * descriptors have run out, or throw on a record, the listener's thread gets that record instead.
 */
function deferred(make: () => Logger, fallback: Logger): Logger {
  let made: Logger | undefined;
  const logger = (): Logger => {
    made ??= make();
    return made;
  };
  return loggerOf(
    fallback.level,
    (name, args) => {
      try {
        logger()[name](...(args as [string]));
      } catch {
        fallback[name](...(args as [string]));
      }
    },
    (bindings) => deferred(() => logger().child(bindings), fallback.child(bindings)),
  );
}

export function workerAccessLog(sender: LogSender, plan: LogPlan): AccessLog | undefined {
  if (!isEnabled('info', plan.level)) return undefined;
  const { info } = workerLogger(sender, plan, 'access');
  if (plan.asLines) return { info, served: lineWriter(sender) };
  return {
    info,
    served: (record) =>
      sender.send(LANES.records, `["access","info",{${fieldsOf(record)}},"request"]\n`),
  };
}

/** Writes what pino would, byte for byte, at a fraction of the cost. */
function lineWriter(sender: LogSender): AccessLog['served'] {
  const origin = `"pid":${process.pid},"hostname":${JSON.stringify(hostname())}`;
  let time = 0;
  let start = '';
  return (record) => {
    const now = Date.now();
    if (now !== time) start = ['{"level":30', `"time":${now}`, origin, ''].join();
    time = now;
    sender.send(LANES.stdout, `${start}${fieldsOf(record)},"msg":"request"}\n`);
  };
}

/** A request's id and method are tokens, which need no escapes. */
function fieldsOf(record: AccessRecord): string {
  const { requestId, remoteHost, user, method, target, status, bytes, duration, cut } = record;
  const who = user === undefined ? '' : `,"user":${JSON.stringify(user)}`;
  return (
    `"requestId":"${requestId}","remoteHost":"${escaped(remoteHost)}"${who},"method":"${method}",` +
    `"target":"${escaped(target)}","status":${status},"bytes":${bytes},"duration":${duration}` +
    (cut ? ',"cut":true' : '')
  );
}

function escaped(text: string): string {
  return NEEDS_ESCAPES.test(text) ? JSON.stringify(text).slice(1, -1) : text;
}
