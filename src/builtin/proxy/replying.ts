// The three ways in which a reply reaches the client: whole, as a stream, or as a tunnel.
import type { Socket } from 'node:net';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { ByteBuilder, EMPTY } from '../../utils/bytes.ts';
import { DataIO } from '../../utils/data-io.ts';
import type { ResponseHead } from '../../wire/http1/response-parser.ts';
import { statusHasBody } from '../../wire/message.ts';
import { type Header, passReason, relay, trailersToPass } from '../gateway.ts';
import type { UpstreamCall } from './call.ts';
import { lengthHeader } from './reply-head.ts';

/** Sends a reply that came along with its head, and returns whether this is one. */
export function passWholeReply(
  request: HTTPRequest,
  call: UpstreamCall,
  headers: Header[],
): boolean {
  const { body } = call;
  const head = call.head as ResponseHead;
  // Nothing of this one has left, so the client can still be told.
  if (body.error && !call.switched) throw body.error;
  if (!body.complete || call.awaitsUpload || call.trailers) return false;
  if (call.switched || request.method === 'HEAD') return false;
  const whole = new ByteBuilder();
  while (body.unread.length > 0) whole.append(body.unread.shift() ?? EMPTY);
  request.Reply(head.status, whole.take(), headers);
  passReason(request, head);
  return true;
}

export async function passReply(
  request: HTTPRequest,
  call: UpstreamCall,
  headers: Header[],
): Promise<void> {
  if (call.switched) return tunnel(request, call, headers);
  const head = call.head as ResponseHead;
  // An upstream may accept a body before it has all of it. Returning would discard the rest.
  const upload = () => call.awaitsUpload && call.upload?.over;
  if (!statusHasBody(head.status)) await upload();
  if (call.upload?.failure) throw call.upload.failure;
  const reply = request.BeginReply(head.status, [...headers, ...lengthHeader(head)]);
  passReason(request, head);
  await relay(call.body, reply);
  if (call.trailers) {
    request.exchange.reply.trailers = trailersToPass(call.trailers, head.fields).flat();
  }
  reply.Close();
  await upload();
}

/** Passes a 101 on, and then carries bytes both ways until the upstream has no more. */
async function tunnel(request: HTTPRequest, call: UpstreamCall, headers: Header[]): Promise<void> {
  const socket = call.connection.socket as Socket;
  const close = (): void => call.abort();
  const client = request.Upgrade(headers);
  relay(client, DataIO.From(socket)).then(() => call.halfClose(), close);
  // Outside HTTP, breaking off is for the two ends to judge.
  await relay(call.body, client).catch((err) => request.log.debug({ err }, 'A tunnel broke off'));
}
