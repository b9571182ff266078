// From what a program prints to the reply.
import type { HTTPRequest } from '../../handler/request/request.ts';
import type { DataIO } from '../../utils/data-io.ts';
import { statusHasBody } from '../../wire/message.ts';
import { passReason } from '../gateway.ts';
import { type ProgramHead, readHead } from './head.ts';
import type { Program } from './program.ts';

/** Sends the program's reply, or resolves to the target of its local redirect. */
export async function answer(request: HTTPRequest, program: Program): Promise<string | undefined> {
  const head = await readHead(program, (problem) => program.blame(problem));
  const { status, headers, localTarget } = head;
  if (head.needsNoBody) program.spare();
  if (localTarget !== undefined || !statusHasBody(status)) {
    // No body could be cut to show a failure, so the reply waits until the program has done well.
    while (await program.Read());
    await judge(request, program, status);
    if (localTarget === undefined) request.Reply(status, undefined, headers);
  } else if (request.method === 'HEAD') {
    beginReply(request, head).Close();
    // A body of unknown length may have no end, so only a program that ends soon is let be.
    if (head.length !== undefined) program.spare();
    await program.linger();
  } else {
    await sendBody(request, program, head);
  }
  await program.inputTaken();
  return localTarget;
}

function beginReply(request: HTTPRequest, head: ProgramHead): DataIO {
  const reply = request.BeginReply(head.status, head.headers);
  passReason(request, head);
  return reply;
}

async function sendBody(request: HTTPRequest, program: Program, head: ProgramHead): Promise<void> {
  const reply = beginReply(request, head);
  let left = head.length ?? Infinity;
  while (left > 0) {
    const piece = await program.Read();
    if (piece === null) break;
    reply.Write(piece);
    left -= piece.length;
    if (left > 0) await reply.Flush();
  }
  if (left !== 0) await judge(request, program, head.status);
  reply.Close();
  if (left !== 0) return;
  program.spare();
  await program.linger();
}

/** The output has ended. If that is because the program failed, the reply must show it. */
async function judge(request: HTTPRequest, program: Program, status: number): Promise<void> {
  program.spare();
  const failure = await program.finishSoon();
  // A program that has printed an error page has told the client already.
  if (failure && status < 400) throw failure;
  if (failure) request.log.warn({ err: failure }, 'A CGI program failed');
}
