// A worker's loggers. For the default log they make finished lines, and for any other, records.
import { hostname } from 'node:os';
import type { Logger } from '../../../handler/server.ts';
import { lazy } from '../../../utils/lazy.ts';
import { LANES } from '../../common/log-ring.ts';
import {
  type AccessLog,
  forwardingLogger,
  isEnabled,
  type LogPlan,
  loggerOf,
} from '../../common/logging.ts';
import { AccessLine } from './access-line.ts';
import type { LogSender } from './log-sender.ts';

const pino = lazy<(options: object, stream: { write(line: string): void }) => Logger>('pino');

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
  return { info, served: plan.asLines ? lineWriter(sender) : recordWriter(sender) };
}

function lineWriter(sender: LogSender): AccessLog['served'] {
  const line = new AccessLine();
  const origin = `"pid":${process.pid},"hostname":${JSON.stringify(hostname())}`;
  let time = 0;
  let start = '';
  return (record) => {
    const now = Date.now();
    if (now !== time) start = `{"level":30,"time":${now},${origin},`;
    time = now;
    sender.send(LANES.stdout, line.make(start, record, ',"msg":"request"}\n'));
  };
}

function recordWriter(sender: LogSender): AccessLog['served'] {
  const line = new AccessLine();
  return (record) =>
    sender.send(LANES.records, line.make('["access","info",{', record, '},"request"]\n'));
}
