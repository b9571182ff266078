import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { reasonOf } from '../common/log-json.ts';
import { Mailbox } from '../common/mailbox.ts';
import type { Publication } from '../common/publication.ts';
import type { Channel } from './channel.ts';

/** The listener's end of the published messages that go to one worker thread, and come from it. */
export class ThreadMail {
  readonly mailbox = new Mailbox();
  readonly #port: MessagePort;
  readonly #channel: Channel;

  constructor(port: MessagePort, channel: Channel) {
    this.#port = port.on('messageerror', (error) => this.#drop(1, reasonOf(error)));
    this.#channel = channel;
  }

  send(publication: Publication): void {
    const { topic, size } = publication;
    if (!this.mailbox.wants(topic)) return;
    try {
      if (this.mailbox.post('toWorker', size, () => this.#port.postMessage(publication))) return;
      this.#drop(1, 'A worker is too far behind with them', topic);
    } catch (error) {
      this.#drop(1, reasonOf(error), topic);
    }
  }

  heard(publication: Publication): void {
    this.mailbox.arrived('fromWorker', publication.size);
    const dropped = this.mailbox.takeDropped();
    if (dropped > 0) this.#drop(dropped, 'A worker publishes faster than they can be passed on');
    this.#channel.relay(publication);
  }

  /** The port's next message of any kind, without waiting. One that cannot be read is dropped. */
  receiveNow(): { message: unknown } | undefined {
    for (;;) {
      try {
        return receiveMessageOnPort(this.#port);
      } catch (error) {
        this.#drop(1, reasonOf(error));
      }
    }
  }

  #drop(count: number, reason: string, topic?: string): void {
    this.#channel.dropMessages(count, { reason, topic });
  }
}
