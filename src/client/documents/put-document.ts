import type { DataIO } from '../../utils/data-io.ts';
import type { HTTPClientRequest } from '../request/request.ts';
import type { HTTPClientResponse } from '../request/response.ts';
import { Broadcast } from './broadcast.ts';
import type { SourceDocument } from './documents.ts';

/** Sends one document with each request. If one fails, the others finish before it rejects. */
export async function putDocument(
  open: () => Promise<SourceDocument>,
  requests: readonly HTTPClientRequest[],
): Promise<HTTPClientResponse[]> {
  const document = await open();
  const broadcast = new Broadcast(document, requests.length, open);
  const outcomes = await Promise.allSettled(
    requests.map(async (template, index) => {
      try {
        const body = (out: DataIO) => broadcast.writeTo(index, out);
        return await described(template.Duplicate({ body }), document).Send();
      } finally {
        broadcast.stopAwaiting(index);
      }
    }),
  );
  const responses = outcomes.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
  const failure = outcomes.find((each) => each.status === 'rejected');
  if (!responses.some((response) => response.ok)) broadcast.cancel();
  if (failure === undefined) return responses;
  for (const response of responses) response.body.Close();
  throw failure.reason;
}

/** The caller's own headers win over the source's. */
function described(request: HTTPClientRequest, document: SourceDocument): HTTPClientRequest {
  const headers = { ...document.headers, 'Content-Length': document.length };
  for (const [name, value] of Object.entries(headers)) {
    if (!request.settings.headers.names.includes(name.toLowerCase()))
      request.AddHeader(name, value);
  }
  return request;
}
