import { join } from 'node:path';
import zlib, { gzipSync } from 'node:zlib';
import { FetchHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { request } from '../../support/wire.js';

// The same expectations hold for the light objects and for Node's own.
describe.each([false, true])('with nativeObjects: %s', (nativeObjects) => {
  function run(exported, options) {
    const module = join(scratch({ 'app.mjs': `export default ${exported};` }), 'app.mjs');
    return serve(new FetchHandler({ module, nativeObjects }), { workers: 1, ...options });
  }

  /** What `body`, the text of an async function of `request`, returns for a POST of `a=1`. */
  async function evaluate(body) {
    const { ask } = await run(
      `async (request) => Response.json(await (async () => { ${body} })())`,
    );
    const form = { 'Content-Type': 'application/x-www-form-urlencoded' };
    return JSON.parse((await ask('POST /p', form, 'a=1')).text);
  }

  test('the URL is the one that outer handlers saw', async () => {
    const client = await (await run('(request) => new Response(request.url)')).open();
    const urlOf = async (target, Host) => (await client.ask(target, { Host })).text;
    expect(await urlOf('/a/../b\\..\\c?q=1', 'A.test:80')).toBe('http://a.test/b%5C..%5Cc?q=1');
    expect(await urlOf('/', '[::1]:8080')).toBe('http://[::1]:8080/');
    expect((await client.ask('/', { Host: 'a:99999' })).status).toBe(400);
    expect((await client.ask('TRACE /')).status).toBe(501);
  });

  test('a Request can be read once, in any way, and copied', async () => {
    expect(
      await evaluate(`
        request.headers.set('added', 'yes');
        const [copy, blob] = [request.clone(), await request.clone().blob()];
        const made = new Request(request);
        return [request instanceof Request, request.redirect, blob.size, made.method,
          made.headers.get('added'), await made.text(), (await copy.formData()).get('a')];`),
    ).toEqual([true, 'follow', 3, 'POST', 'yes', 'a=1', '1']);
    expect(
      await evaluate(`
        const results = [request.bodyUsed, await request.text(), request.bodyUsed];
        for (const way of ['text', 'arrayBuffer']) await request[way]().catch((e) => results.push(e.name));
        return [...results, request.bodyUsed, request.signal.aborted];`),
    ).toEqual([false, 'a=1', true, 'TypeError', 'TypeError', true, false]);
  });

  test('a Response behaves as the standard says', async () => {
    expect(
      await evaluate(`
        const headers = { A: ' 1 ' };
        const bytes = new Uint8Array([65]);
        const text = new Response('é', { status: 404, statusText: 'No', headers });
        const binary = new Response(bytes);
        headers.A = bytes[0] = 2;
        const copy = text.clone();
        copy.headers.set('b', '2');
        class Mine extends Response { mine = true; }
        const refused = [['x', { status: 204 }], ['', { status: 99 }]].map((args) => {
          try { new Response(...args); } catch (error) { return error.name; }
        });
        return [text instanceof Response, text.ok, text.statusText, [...text.headers],
          await text.text(), text.bodyUsed, await copy.text(), await binary.text(),
          new Response(null, text).status, new Mine('').mine, text instanceof Mine, refused,
          Response.json(1).headers.get('content-type'), Response.redirect('http://a.test').status];`),
    ).toEqual([
      ...[true, false, 'No'],
      Object.entries({ a: '1', 'content-type': 'text/plain;charset=UTF-8' }),
      ...['é', true, 'é', 'A', 404, true, false, ['TypeError', 'RangeError']],
      ...['application/json', 302],
    ]);
  });

  test('headers that are set after the body was touched are sent', async () => {
    const { ask } = await run(`() => {
      const response = new Response('text');
      const { headers } = response;
      response.body;
      headers.set('Late', 'yes');
      return response;
    }`);
    expect(await ask()).toMatchObject({ text: 'text', headers: { late: 'yes' } });
  });

  test('a request can be passed to fetch, and its decoded reply passed on', async () => {
    const upstream = await serve(async (request) =>
      request.Reply(200, gzipSync(await request.Text()), { 'Content-Encoding': 'gzip' }),
    );
    const { ask } = await run('(request) => fetch(request)');
    const reply = await ask('POST /', { Host: `127.0.0.1:${upstream.port}` }, 'there and back');
    expect([reply.text, reply.headers['content-encoding']]).toEqual(['there and back', undefined]);
  });

  test('what fetch has decoded, or has not, is passed on under headers that match', async () => {
    const plain = Buffer.from('plain');
    const encoded = { 'gzip, GZIP': gzipSync(gzipSync(plain)), 'gzip, odd': gzipSync(plain) };
    if (zlib.zstdCompressSync) encoded.zstd = zlib.zstdCompressSync(plain);
    const upstream = await serve((request) => {
      const { coding } = request.headers;
      request.Reply(200, encoded[coding], { 'Content-Encoding': coding, Connection: 'close' });
    });
    const client = await (
      await run(`async (request) => {
        const response = await fetch('${upstream.url}', { headers: request.headers });
        return request.url.endsWith('wrapped') ? new Response(response.body, response) : response;
      }`)
    ).open();
    for (const path of nativeObjects ? ['/'] : ['/', '/wrapped']) {
      for (const coding of Object.keys(encoded)) {
        const { bytes, headers } = await client.ask(path, { coding });
        expect(bytes).toEqual(encoded[headers['content-encoding']] ?? plain);
      }
    }
  });

  test('a header keeps its last byte, and a deleted type stays deleted', async () => {
    const { ask } = await run(`() => {
      const response = new Response('text', { headers: { Name: 'a\\xa0' } });
      response.headers.delete('content-type');
      return response;
    }`);
    const { headers } = await ask();
    expect([headers.name, headers['content-type']]).toEqual(['a\xa0', undefined]);
  });

  test('a read that is pending when the app replies completes', async () => {
    const client = await (
      await run(`(request) => {
        if (request.method === 'GET') return globalThis.kept.then((text) => Response.json(text.length));
        globalThis.kept = request.text();
        return new Response(null, { status: 202 });
      }`)
    ).open();
    expect((await client.ask('POST /', { 'Content-Length': 3e6 })).status).toBe(202);
    expect((await client.send(Buffer.alloc(3e6)).ask()).text).toBe('3000000');
  });

  test('a body that the app has left half read stays whole, and holds no request up', async () => {
    const client = await (
      await run(`async (request) => {
        if (request.method === 'POST') {
          globalThis.reader = request.body.getReader();
          return Response.json((await reader.read()).value.length);
        }
        let rest = 0;
        for (let piece; (piece = (await reader.read()).value); ) rest += piece.length;
        return Response.json(rest);
      }`)
    ).open();
    client.send(`${request('POST /', { 'Content-Length': 300_001 })}a`);
    expect((await client.reply()).text).toBe('1');
    expect((await client.send(Buffer.alloc(300_000)).ask()).text).toBe('300000');
  });

  test('refuses a method that Request would turn into another', async () => {
    const { ask } = await run('(request) => new Response(request.method)');
    expect((await ask('delete /')).status).toBe(400);
  });

  test('says 100 Continue only when the app reads', async () => {
    const { ask } = await run('(request) => request.body && new Response(null, { status: 401 })');
    expect((await ask('POST /', { Expect: '100-continue', 'Content-Length': 2 })).status).toBe(401);
  });

  test.each([
    ["() => { throw new Error('secret'); }", /secret/],
    ["async () => 'text'", /must return a Response/],
    ["() => new Response('', { headers: { A: 'b\\r\\nC: d' } })", /header/i],
  ])('%s gives 500 and a record', async (app, record) => {
    const server = await run(app);
    expect(await server.ask()).toMatchObject({ status: 500, text: 'Internal Server Error\n' });
    await server.logged(record);
  });

  test('a stream that fails never looks whole', async () => {
    const { ask } = await run(`() => new Response(new ReadableStream({
      start: (controller) => controller.enqueue(new Uint8Array(1)),
      pull: (controller) => controller.error(new Error('lost')),
    }))`);
    await expect(ask()).rejects.toThrow();
  });

  test("leaves the calling thread's globals alone", async () => {
    const before = Response;
    const { ask } = await run("() => new Response('here')", { workers: 0 });
    expect([(await ask()).text, Response]).toEqual(['here', before]);
  });
});
