import type { Logger } from '../../handler/server.ts';
import type { ListenerStats } from '../../handler/stats.ts';
import type { Locate } from '../common/hosting.ts';
import type { AccessLog } from '../common/logging.ts';
import type { Mailbox } from '../common/mailbox.ts';
import type { Publication } from '../common/publication.ts';

/** What a thread sends to the listener, and asks of it. */
export interface ListenerChannel {
  log: Logger;
  accessLog: AccessLog | undefined;
  /** Where a thread of its own shows the listener what it subscribes to. */
  mailbox?: Mailbox;
  publish(publication: Publication): void;
  stats(): Promise<ListenerStats>;
  locate?: Locate;
  /** For a thread of its own: has it replaced, and closes its end of the handoff. */
  fail?(error: Error): void;
  stopReceiving?(): Promise<void>;
}
