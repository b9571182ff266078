// A 2xx that comes early is no success until the request's body has left.
import type { DataIO } from '../../utils/data-io.ts';
import { ignore } from '../../utils/errors.ts';
import { type ArrivingBody, DerivedBody } from './bodies.ts';
import type { HTTPClientResponse } from './response.ts';

/** Less than a connection holds for a reader, so that a reply cannot block its own upload. */
const HELD_REPLY_BYTES = 128 * 1024;
/** Long enough to see a server hang up after its reply. */
const OPEN_UPLOAD_WAIT = 1000;

/** The call waits for the upload. Under a long reply, the end of that reply does. */
export async function awaitUpload(
  response: HTTPClientResponse,
  uploaded: Promise<void>,
): Promise<void> {
  const body = response.body as ArrivingBody;
  const isOver = uploaded.then(() => true);
  while (body.complete || body.unread.length < HELD_REPLY_BYTES) {
    if (await (body.complete ? isOver : Promise.race([isOver, body.arrival()]))) return;
  }
  isOver.catch(ignore);
  response.body = new DerivedBody(
    body,
    followedBy(body, () => uploaded),
  );
}

/**
 * The caller may supply the rest only when it has the reply, or even its end. So nothing waits
 * before the reply is complete, and then only for a while.
 */
export async function awaitOpenUpload(
  response: HTTPClientResponse,
  uploaded: Promise<void>,
): Promise<void> {
  const body = response.body as ArrivingBody;
  if (body.complete) return briefly(uploaded);
  response.body = new DerivedBody(
    body,
    followedBy(body, () => briefly(uploaded)),
  );
}

function briefly(work: Promise<void>): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, OPEN_UPLOAD_WAIT);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

async function* followedBy(body: DataIO, end: () => Promise<void>): AsyncGenerator<Buffer> {
  yield* body;
  await end();
}
