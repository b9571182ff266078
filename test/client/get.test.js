import { spawn } from 'node:child_process';
import { randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { certificate } from '../support/certificates.js';
import { scratch } from '../support/scratch.js';
import { deadURL, httpServer, rawServer, reply, streamingServer } from '../support/servers.js';

const PROGRAM = fileURLToPath(new URL('fixtures/get.js', import.meta.url));

function start(args, { cwd, input, terminal } = {}) {
  const child = spawn(process.execPath, [PROGRAM, ...args], { cwd, env: { TERMINAL: terminal } });
  onTestFinished(() => void child.kill());
  child.stdin.end(input);
  return child;
}

async function finish(child) {
  const [out, err, [code]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  return { out, err, code };
}

const get = (args, options) => finish(start(args, options));

test('prints the decoded body, and takes a URL without a scheme', async () => {
  const { port } = await httpServer((_, out) =>
    out.setHeader('Content-Encoding', 'gzip').end(gzipSync('é\x1b')),
  );
  expect(await get([`127.0.0.1:${port}`])).toEqual({ out: 'é\x1b', err: '', code: 0 });
});

test('-X, -H, -d and -u make the request', async () => {
  const { url, seen } = await httpServer();
  const cwd = scratch({ form: 'b=2\r\n' });
  const headers = ['-H', 'X-Name: зоя', '-H', 'User-Agent:', '-H', 'X-Empty;'];
  await get([url, ...headers, '-d', 'a=1', '-d', '@form', '-d', '@-', '-u', 'zoë:p:w'], {
    cwd,
    input: 'c=3',
  });
  await get(['-XPUT', '-H', 'content-type: a/b', '--data=x', url]);
  expect([seen[0].method, `${seen[0].body}`]).toEqual(['POST', 'a=1&b=2\r\n&c=3']);
  expect(seen[0].headers).toMatchObject({
    'x-name': Buffer.from('зоя').toString('latin1'),
    'x-empty': '',
    'content-type': 'application/x-www-form-urlencoded',
    authorization: `Basic ${Buffer.from('zoë:p:w').toString('base64')}`,
  });
  expect(seen[0].headers['user-agent']).toBeUndefined();
  expect([seen[1].method, seen[1].headers['content-type']]).toEqual(['PUT', 'a/b']);
});

test('-i prints the head as it came', async () => {
  const { url } = await rawServer((socket) => socket.end(reply('hi', 'X-Name: é\r\n')));
  expect((await get(['-i', url])).out).toBe(reply('hi', 'X-Name: é\r\n'));
});

test('-o replaces a file with a 2xx reply only, and a 4xx exits with 22', async () => {
  const { url } = await httpServer((request, out) =>
    out.writeHead(Number(request.url.slice(1))).end('new'),
  );
  const cwd = scratch({ file: 'old' });
  expect(await get(['-o', 'file', `${url}/404`], { cwd })).toEqual({
    out: '',
    err: 'The server answered 404 Not Found. Nothing was saved.\n',
    code: 22,
  });
  expect(readFileSync(join(cwd, 'file'), 'utf8')).toBe('old');
  expect(await get(['-o', 'file', `${url}/200`], { cwd })).toEqual({ out: '', err: '', code: 0 });
  expect(readFileSync(join(cwd, 'file'), 'utf8')).toBe('new');
  expect(await get([`${url}/500`])).toMatchObject({ out: 'new', code: 22 });
});

test('an interrupted download leaves nothing behind', async () => {
  const { url } = await streamingServer((_, response) => response.write('part'));
  const cwd = scratch();
  const child = start(['-o', 'file', url], { cwd });
  await vi.waitUntil(() => readdirSync(cwd).length > 0, 30_000);
  child.kill('SIGINT');
  expect([(await finish(child)).code, readdirSync(cwd)]).toEqual([130, []]);
});

test('a reader that leaves early is no error', async () => {
  const { url } = await httpServer((_, response) => response.end(Buffer.alloc(8 << 20)));
  const child = start([url]);
  child.stdout.once('data', () => child.stdout.destroy());
  expect(await Promise.all([text(child.stderr), once(child, 'exit')])).toEqual(['', [0, null]]);
});

test('a terminal gets a progress bar, which is wiped at the end', async () => {
  const { url } = await httpServer((_, response) => response.end('a'.repeat(2000)));
  const { err } = await get(['-o', 'file', url], { cwd: scratch(), terminal: 'stderr' });
  expect(err).toMatch(/\[#+\] 100% {2}2\.0 kB of 2\.0 kB/);
  expect(err.endsWith('\r\x1b[K')).toBe(true);
});

test('a terminal gets text, never control codes or binary', async () => {
  const { url } = await httpServer((request, out) =>
    out.end(request.url === '/' ? 'é\x1b[2J\r\nb' : '\0'),
  );
  expect((await get([url], { terminal: 'stdout' })).out).toBe('é\\x1b[2J\nb\n');
  expect((await get([`${url}/binary`], { terminal: 'stdout' })).err).toContain('Save it with -o');
});

test.each([
  [[], 'Give a URL'],
  [['--nope', 'x'], "Unknown option '--nope'"],
  [['x', '-o'], 'argument missing'],
  [['x', 'y'], 'not also "y"'],
  [['x', '-H', 'plain'], '"Name: value"'],
  [['x', '-u', 'name'], 'USER:PASS'],
  [['x', '-d', '@missing'], '"missing" cannot be read'],
  [['x', '-d', 'a', '-F', 'b=c'], 'only one of'],
  [['x/', '-O'], 'no file name'],
  [['x', '-C', '5', '-o', 'a'], 'takes only "-"'],
  [['x', '-m', '1,5'], 'takes seconds'],
  [['x', '-C', '-', '-o', 'a', '-d', 'b'], 'cannot go with a body'],
  [['x', '--cacert', PROGRAM], 'PEM or DER'],
])('%j is a mistake of one line', async (args, words) => {
  const { err, code } = await get(args);
  expect([code, err]).toEqual([2, expect.stringMatching(/^behttp: .*\n$/)]);
  expect(err).toContain(words);
});

test('--help', async () => {
  expect(await get(['--help'])).toMatchObject({
    code: 0,
    out: expect.stringContaining('--output'),
  });
});

describe("curl's everyday flags", () => {
  const byPath = () =>
    httpServer(({ url }, out) => out.writeHead(Number(url.slice(1))).end('page'));

  test('-f holds an error page back, -s the message, and -S shows it again', async () => {
    const url = `${(await byPath()).url}/404`;
    const dead = await deadURL();
    const runs = await Promise.all(
      [
        ['-fsSL', url],
        ['-s', url],
        ['-s', dead],
      ].map((args) => get(args)),
    );
    expect(runs).toEqual([
      { out: '', err: 'The server answered 404 Not Found.\n', code: 22 },
      { out: 'page', err: '', code: 22 },
      { out: '', err: '', code: 1 },
    ]);
  });

  test('-I prints or saves the head', async () => {
    const head = 'HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n';
    const { url, heads } = await rawServer((socket) => socket.end(head));
    const cwd = scratch();
    expect((await get(['-I', url])).out).toBe(head);
    await get(['-sIo', 'file', url], { cwd });
    expect([heads[0].slice(0, 5), readFileSync(join(cwd, 'file'), 'utf8')]).toEqual([
      'HEAD ',
      head,
    ]);
  });

  test('-k and --cacert, whose file may be saved in any way', async () => {
    const tls = certificate();
    const { url } = await httpServer(undefined, tls);
    const cwd = scratch({
      windows: Buffer.from(`\ufeffOurs\r\n${tls.cert.replaceAll('\n', ' \r\n')}`, 'utf16le'),
      der: new X509Certificate(tls.cert).raw,
    });
    const flags = [['-k'], ['--cacert', 'windows'], ['--cacert', 'der'], []];
    const runs = await Promise.all(flags.map((each) => get([...each, url], { cwd })));
    expect(runs.map(({ out }) => out)).toEqual(['ok', 'ok', 'ok', '']);
    expect(runs[3].err).toContain('give that as --cacert FILE');
  });

  test('-m ends a transfer that moves, and a redirect loop names its flag', async () => {
    const slow = await streamingServer((_, response) => {
      const timer = setInterval(() => response.write('.'), 20);
      response.on('close', () => clearInterval(timer));
    });
    const loop = await httpServer((_, out) => out.writeHead(302, { Location: '/' }).end());
    expect(await get(['-m', '0.2', slow.url])).toMatchObject({
      code: 1,
      err: 'behttp: The request took longer than -m allows.\n',
    });
    expect((await get(['--max-redirs', '2', loop.url])).err).toMatch(/raise --max-redirs\.\n$/);
    expect(loop.seen.length).toBe(3);
  });

  test('-T, --json and -F make the request', async () => {
    const { url, seen } = await httpServer();
    const large = randomBytes(200_000);
    const cwd = scratch({ 'dir/a b.png': large, note: 'text\r\n' });
    await get(['-T', 'dir/a b.png', `${url}/up/`], { cwd });
    await get(['-T', '-', url], { input: 'piped' });
    await get(['--json', '-1', url]);
    await get(
      [
        '-F',
        'a=1;2',
        '-Fb=<note',
        '-F',
        'c=@dir/a b.png',
        '-F',
        'd=@note;type=a/b;filename="x;y"',
        url,
      ],
      { cwd },
    );
    const [file, piped, json, { body, headers }] = seen;
    expect([file.method, file.url, file.body.equals(large)]).toEqual([
      'PUT',
      '/up/a%20b.png',
      true,
    ]);
    expect([piped.method, piped.url, `${piped.body}`]).toEqual(['PUT', '/', 'piped']);
    expect([`${json.body}`, json.headers.accept, json.headers['content-type']]).toEqual([
      '-1',
      'application/json',
      'application/json',
    ]);
    expect(Object.fromEntries(await new Response(body, { headers }).formData())).toMatchObject({
      a: '1;2',
      b: 'text\r\n',
      c: { name: 'a b.png', type: 'image/png', size: large.length },
      d: { name: 'x;y', type: 'a/b', size: 6 },
    });
  });

  test('-O, -C - and --retry finish a download', async () => {
    const replies = [
      reply('abcdef', 'ETag: "1"\r\n').slice(0, -3),
      reply('').replace('200', '503'),
      reply('def', 'ETag: "1"\r\nContent-Range: bytes 3-5/6\r\n').replace('200', '206'),
    ];
    const { url } = await rawServer((socket) => socket.end(replies.shift()));
    const cwd = scratch();
    const args = ['-OC', '-', '--retry', '1', `${url}/dir/a%2Fb?c/d`];
    expect([(await get(args, { cwd })).code, (await get(args, { cwd })).code]).toEqual([1, 0]);
    expect([readdirSync(cwd), readFileSync(join(cwd, 'a%2Fb'), 'utf8')]).toEqual([
      ['a%2Fb'],
      'abcdef',
    ]);
  });

  // test/real/curl.test.js receives all of it.
  test('a file of over 4 GiB is announced whole, and an early 200 is no success', async () => {
    const cwd = scratch({ file: '' });
    truncateSync(join(cwd, 'file'), 2 ** 32 + 10);
    const { url, heads } = await rawServer((socket) => socket.end(reply('')));
    expect((await get(['-X', 'PUT', '-d', '@file', url], { cwd })).code).toBe(1);
    expect(heads[0]).toContain('Content-Length: 4294967306');
  });
});
