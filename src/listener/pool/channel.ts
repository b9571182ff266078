import type { Logger } from '../../handler/server.ts';
import type { ListenerStats } from '../../handler/stats.ts';
import type { Locate } from '../common/hosting.ts';
import { type AccessLog, throttledWarning } from '../common/logging.ts';
import type { Publication } from '../common/publication.ts';
import type { ListenerOptions } from '../settings.ts';
import type { ListenerChannel } from '../worker/listener-channel.ts';
import { ListenerLog } from './log/listener-log.ts';

interface Owner {
  broadcast(publication: Publication): void;
  stats(): ListenerStats;
}

/** The listener's end of what its workers send and ask: records, messages and stats. */
export class Channel implements ListenerChannel {
  readonly output: ListenerLog;
  readonly log: Logger;
  readonly accessLog: AccessLog | undefined;
  /** A listener in memory has no address. */
  locate: Locate | undefined;
  readonly #owner: Owner;
  readonly #warn: (fields: object) => void;
  #droppedMessages = 0;

  constructor(options: ListenerOptions, owner: Owner) {
    this.output = new ListenerLog(options);
    this.log = this.output.log;
    this.accessLog = this.output.accessLog;
    this.#owner = owner;
    this.#warn = throttledWarning(this.log, 'Published messages are being dropped');
  }

  get losses(): Pick<ListenerStats, 'droppedRecords' | 'droppedMessages'> {
    return { droppedRecords: this.output.dropped, droppedMessages: this.#droppedMessages };
  }

  /** For a publisher in this thread, who may go on to change the message. */
  publish(publication: Publication): void {
    this.relay({ ...publication, message: structuredClone(publication.message) });
  }

  /** All messages pass through here, so every subscriber sees them in the same order. */
  relay(publication: Publication): void {
    this.#owner.broadcast(publication);
  }

  dropMessages(count: number, fields: object): void {
    this.#droppedMessages += count;
    this.#warn({ ...fields, total: this.#droppedMessages });
  }

  async stats(): Promise<ListenerStats> {
    return this.#owner.stats();
  }
}
