import { cloneSize } from '../../utils/clone-size.ts';
import { BehttpError } from '../../utils/errors.ts';
import { checkArgument, is } from '../../utils/options.ts';
import { LARGEST_MESSAGE } from './largest.ts';
import { reasonOf } from './log-json.ts';

export interface Publication {
  type: 'publish';
  topic: string;
  message: unknown;
  /** An estimate, in bytes. */
  size: number;
}

/** Runs `send`, unless the message cannot cross threads: that is an error for the publisher alone. */
export function publishing(topic: string, message: unknown, send: (it: Publication) => void): void {
  checkArgument('Publish: the topic', topic, is.string);
  try {
    const size = topic.length + cloneSize(message);
    if (size > LARGEST_MESSAGE)
      throw new RangeError(`it has more than ${LARGEST_MESSAGE} bytes, an eighth of the heap.`);
    send({ type: 'publish', topic, message, size });
  } catch (cause) {
    const problem = `A message for "${topic}" cannot cross threads: ${reasonOf(cause)}`;
    throw new BehttpError('BEHTTP_NOT_CLONEABLE', `${problem} Publish plain data.`, { cause });
  }
}
