// A thread that the program started itself has no port to ours, and goes by the supervisor's id.
import threads, { type MessagePort } from 'node:worker_threads';
import type { LineRequest } from '../../../looper/directory.ts';
import { BehttpError } from '../../../utils/errors.ts';
import { lineMessage } from '../../common/looper-messages.ts';

const KEY = 'behttp.loopers';

/** Node has it from 20.19 and 22.5 on. */
const { postMessageToThread } = threads as {
  postMessageToThread?(id: number, message: unknown, ports: MessagePort[]): Promise<void>;
};

const supervisorId = (): number | undefined =>
  threads.getEnvironmentData(KEY) as number | undefined;

/** Makes this thread the supervisor for all that it starts from here on, unless it has one itself. */
export function claimSupervision(open: (request: LineRequest) => void): void {
  if (supervisorId() !== undefined) return;
  threads.setEnvironmentData(KEY, threads.threadId);
  process.on('workerMessage', (message) => {
    const request = (message as Record<string, LineRequest> | null | undefined)?.[KEY];
    if (request) open(request);
  });
}

export function isSupervisor(): boolean {
  return (supervisorId() ?? threads.threadId) === threads.threadId;
}

export function passToSupervisor(request: LineRequest): void {
  if (!postMessageToThread) {
    throw new BehttpError(
      'BEHTTP_NOT_SUPPORTED',
      `A thread of your own cannot reach ${request.name} on this Node. Use 20.19, 22.5 or later.`,
    );
  }
  const [, ports] = lineMessage(request);
  // If it does not arrive, its ports close, which the sender hears of.
  postMessageToThread(supervisorId() as number, { [KEY]: request }, ports).catch(() =>
    request.notices.close(),
  );
}
