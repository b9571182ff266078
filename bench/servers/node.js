import { createServer } from 'node:http';
import { createInterface } from 'node:readline';
import { inProcesses } from './processes.js';
import { APP, derive, HELLO, HOST, HTTP2, JSON_TYPE, nextTurn, PORT, TEXT } from './work.js';

function send(res, type, text) {
  res.writeHead(200, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(text) }).end(text);
}

const ANSWERS = {
  hello: (_req, res) => send(res, TEXT, HELLO),
  async: async (_req, res) => {
    await nextTurn();
    send(res, TEXT, HELLO);
  },
  echo: (req, res) => {
    const pieces = [];
    req.on('data', (piece) => pieces.push(piece));
    req.on('end', () => send(res, JSON_TYPE, JSON.stringify(JSON.parse(Buffer.concat(pieces)))));
  },
  lines: (req, res) => {
    let count = 0;
    res.writeHead(200, { 'Content-Type': TEXT });
    createInterface({ input: req })
      .on('line', (line) => res.write(`${String(++count).padStart(4)} ${line}\n`))
      .on('close', () => res.end());
  },
  cpu: (_req, res) => send(res, TEXT, derive()),
};

/** By streams, which is quicker than its layer of `req` and `res`. */
async function http2Server() {
  const headers = { ':status': 200, 'content-type': TEXT, 'content-length': HELLO.length };
  return (await import('node:http2')).createServer().on('stream', (stream) => {
    stream.on('error', () => {}).respond(headers);
    stream.end(HELLO);
  });
}

inProcesses(async () =>
  (HTTP2 ? await http2Server() : createServer(ANSWERS[APP])).listen(PORT, HOST),
);
