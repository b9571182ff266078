import { threadId } from 'node:worker_threads';

export function GET() {
  return Response.json(threadId);
}
