// One request, to see that a server is up and gives the right reply.
import { once } from 'node:events';
import http from 'node:http';
import { connect } from 'node:http2';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';

export async function ask(url, { method, headers, body, streams }) {
  if (streams) return askOverHttp2(new URL(url));
  const options = { method, headers, agent: false, rejectUnauthorized: false };
  const sent = (url.startsWith('https') ? https : http).request(url, options).end(body);
  const [reply] = await once(sent, 'response');
  return { status: reply.statusCode, body: await buffer(reply) };
}

async function askOverHttp2({ origin, pathname }) {
  const session = connect(origin).on('error', () => {});
  try {
    const stream = session.request({ ':path': pathname });
    const [head] = await once(stream, 'response');
    return { status: head[':status'], body: await buffer(stream) };
  } finally {
    session.destroy();
  }
}
