// The client and `behttp get`, side by side with curl.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { certificate } from '../support/certificates.js';
import { READABLE, STRAY_BYTES, UNREADABLE } from '../support/odd-replies.js';
import { ROOT } from '../support/programs.js';
import { scratch } from '../support/scratch.js';
import { httpServer, newClient, rawServer, streamingServer, text } from '../support/servers.js';

function run(command, args, cwd) {
  return new Promise((resolve, reject) => {
    const child = execFile(command, args, { cwd, env: { PATH: process.env.PATH } }, (error, out) =>
      error?.code === 'ENOENT' ? reject(error) : resolve({ out, failed: Boolean(error) }),
    );
    child.stdin.on('error', () => {}).end('from standard input\n');
  });
}

const curl = (args, cwd) => run('curl', ['-q', ...args], cwd);
const get = (args, cwd) => run(process.execPath, [join(ROOT, 'dist/cli.js'), 'get', ...args], cwd);

describe('the same odd reply', () => {
  async function both(bytes) {
    const { url } = await rawServer((socket) => socket.end(bytes, 'latin1'));
    const ours = await text(newClient().Load(url)).then(
      (out) => ({ out, failed: false }),
      () => ({ failed: true }),
    );
    return { ours, theirs: await curl(['--compressed', url]) };
  }

  test.each(Object.entries(READABLE))('gives the same body: %s', async (_, bytes) => {
    const { ours, theirs } = await both(bytes);
    expect([ours, ours.out]).toEqual([theirs, 'hi']);
  });

  test.each(Object.entries(STRAY_BYTES))('gives the same body: %s', async (_, bytes) => {
    const { ours, theirs } = await both(bytes);
    expect([ours.out, theirs.out]).toEqual(['hi', 'hi']);
  });

  test.each(Object.entries(UNREADABLE))('fails in both: %s', async (_, bytes) => {
    const { ours, theirs } = await both(bytes);
    expect([ours.failed, theirs.failed]).toEqual([true, true]);
  });
});

describe('the same flags', () => {
  const tls = certificate();
  const FILES = {
    'a b.txt': 'one\r\ntwo\n',
    'large.png': randomBytes(300_000),
    other: 'x=1',
    'ca.pem': tls.cert,
  };

  /** All of a request but the program's name, the codings it offers, Expect and the boundary. */
  function essence({ method, url, headers, body }) {
    const { 'user-agent': agent, 'accept-encoding': _, expect: __, ...rest } = headers;
    const boundary = /boundary=(.*)/.exec(rest['content-type'] ?? '')?.[1];
    const plain = (text) => (boundary ? text.replaceAll(boundary, 'BOUNDARY') : text);
    if (boundary)
      Object.assign(rest, {
        'content-type': plain(rest['content-type']),
        'content-length': Number(rest['content-length']) === body.length,
      });
    const name = agent?.replace(/^(?:curl.*|behttp)$/, 'own');
    return { method, url, headers: rest, name, body: plain(body.toString('latin1')) };
  }

  function answer({ url }, response) {
    const status = Number(/^\/(\d+)/.exec(url)?.[1] ?? 200);
    response.sendDate = false;
    response.writeHead(status, { Location: '/end', 'Content-Length': 4 }).end('page');
  }

  test.each([
    ['/a?b=c', '-sS'],
    ['/302', '-sSL'],
    ['/404', '-fsS'],
    ['/503', '-f', '--retry', '1'],
    ['/', '-I'],
    ['/', '-i', '-m', '20.5', '-A', 'mine', '-u', 'zoë:p:w'],
    ['/', '-XDELETE', '-H', 'X-A: é', '-H', 'Accept:', '-H', 'X-B;', '-H', 'Host: a.test'],
    ['/', '-d', 'a=1', '-d', '@other', '--data-raw', '@b', '-d', '-c'],
    ['/', '-d', ''],
    ['/', '--data-binary', '@a b.txt', '-H', 'Content-Type: a/b'],
    ['/', '--data-binary', '@-'],
    ['/303', '-L', '-d', 'a=1'],
    ['/307', '-L', '-T', 'large.png'],
    ['/', '--json', '{"a":', '--json', '1}'],
    ['/', '--json', '@other', '-H', 'Accept: a/b'],
    ['/up/', '-T', 'a b.txt'],
    ['/up', '-T', '-'],
    ['/', '-F', 'a=é', '-F', 'b=@large.png', '-F', 'c=<other', '-F', 'd=@other', '-F', 'e='],
    [
      '/',
      '-F',
      'a=@a b.txt;filename=n.txt;type=a/b',
      '-F',
      'b={};type=application/json',
      '-F',
      'c="x;y"',
    ],
    ['/', '-F', 'a=1', '-H', 'Content-Type: multipart/form-data'],
    ['/dir/name.bin?a', '-sO'],
    ['/', '-sSLo', 'saved', '-C', '-'],
    ['/tls', '-k'],
    ['/tls', '--cacert', 'ca.pem'],
    ['/tls'],
  ])('send the same request and give the same output: %j', async (path, ...flags) => {
    const { url, seen } = await httpServer(answer, path === '/tls' ? tls : undefined);
    const outcomes = [];
    for (const program of [curl, get]) {
      const cwd = scratch(FILES);
      const result = await program([...flags, url + path], cwd);
      const made = readdirSync(cwd).filter((name) => !(name in FILES));
      const files = made.map((name) => [name, readFileSync(join(cwd, name), 'utf8')]);
      outcomes.push({ ...result, files, requests: seen.splice(0).map(essence) });
    }
    expect(outcomes[1]).toEqual(outcomes[0]);
    expect(outcomes[0].requests.length > 0).toBe(flags.length > 0);
  });
});

test('behttp get sends all of a file of over 4 GiB', async () => {
  const cwd = scratch({ file: '' });
  truncateSync(join(cwd, 'file'), 2 ** 32 + 10);
  const { url } = await streamingServer((request, response) => {
    let count = 0;
    request
      .on('data', ({ length }) => {
        count += length;
      })
      .on('end', () => response.end(`${count}`));
  });
  expect(await get(['-X', 'PUT', '-d', '@file', url], cwd)).toEqual({
    out: '4294967306',
    failed: false,
  });
}, 180_000);

test('one piece of 48 MB that is read steadily outlasts the timeout', async () => {
  const { url } = await streamingServer(async (request, response) => {
    let count = 0;
    for await (const { length } of request) {
      if (count % 1e6 > (count + length) % 1e6)
        await new Promise((resolve) => setTimeout(resolve, 50));
      count += length;
    }
    response.end(`${count}`);
  });
  const body = Readable.from([Buffer.alloc(48e6)]);
  expect(await text(newClient().Put(url, body, { timeout: 1200 }))).toBe('48000000');
});
