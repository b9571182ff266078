import { chmodSync, existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { CGIHandler, CORSHandler, MountHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { gate, handlerOf, http1Only, serve } from '../../support/serve.js';
import { until } from '../../support/until.js';
import { request } from '../../support/wire.js';

const SAY = 'printf "Content-Type: text/plain\\n\\n%s"';

function folderOf(scripts) {
  const texts = Object.entries(scripts).map(([name, text]) => [name, `#!/bin/sh\n${text}\n`]);
  const root = scratch(Object.fromEntries(texts));
  for (const [name] of texts) chmodSync(join(root, name), 0o755);
  return root;
}

const guarding = (Base, name) =>
  class extends Base {
    HTTPAuthenticate(path) {
      return path === null || path === name ? 0 : 0x80;
    }
  };

describe('a guarded program', () => {
  test.each(['its own', 'an outer', 'a mount point'])('is refused by %s guard', async (kind) => {
    const root = folderOf({ 'admin.sh': `${SAY} ran`, 'open.sh': `${SAY} open` });
    symlinkSync('admin.sh', join(root, 'link.sh'));
    const Outer = guarding(MountHandler, '/cgi/admin.sh');
    const single = new CGIHandler({ program: join(root, 'admin.sh') });
    const sites = {
      'its own': new MountHandler({ '/cgi': new (guarding(CGIHandler, '/admin.sh'))({ root }) }),
      'an outer': new Outer({ '/cgi': new CGIHandler({ root }) }),
      'a mount point': new Outer({ '/cgi/admin.sh': single, '/cgi': new CGIHandler({ root }) }),
    };
    const { ask } = await serve(sites[kind]);
    for (const path of [
      'admin.sh',
      'admin.sh/',
      'admin.sh//a.css',
      'admin.sh%2F%E9',
      'link.sh/a',
    ]) {
      expect((await ask(`/cgi/${path}`)).status, path).toBe(401);
    }
    expect((await ask('/cgi/open.sh/admin.sh')).text).toBe('open');
  });

  describe.each(['root', 'program'])('under %s', (kind) => {
    const isPublic = (path) => path.startsWith('/git/public/');
    test.each([
      ['only one folder of it', isPublic, 200],
      [
        'one folder of it, and all beside it',
        (path) => isPublic(path) || !/^\/git\b/.test(path),
        200,
      ],
      ['only its style sheets', (path) => /^\/git\/.*\.css$/.test(path), 200],
      ['only style sheets', (path) => path.endsWith('.css'), 401],
      ['style sheets, and all beside it', (path) => /\.css$|^\/[^g]/.test(path), 401],
      ['all but its name', (path) => path !== '/git', 401],
    ])('a guard that admits %s', async (_, admits, status) => {
      const root = folderOf({ git: `${SAY} ran` });
      class Site extends MountHandler {
        HTTPAuthenticate(path) {
          return path !== null && admits(path) ? 0x80 : 0;
        }
      }
      const mounts = {
        root: { '/': new CGIHandler({ root }) },
        program: { '/git': new CGIHandler({ program: join(root, 'git') }) },
      };
      const { ask } = await serve(new Site(mounts[kind]));
      expect((await ask('/git/public/a.css')).status).toBe(status);
      for (const path of ['/git', '/git/', '/git/private/a']) {
        expect((await ask(path)).status, path).toBe(401);
      }
    });
  });

  test('is refused through a link, by a guard on its path info', async () => {
    const root = folderOf({ git: `${SAY} ran` });
    symlinkSync('git', join(root, 'link'));
    const { ask } = await serve(new (guarding(CGIHandler, '/git/private'))({ root }));
    expect((await ask('/link/private')).status).toBe(401);
    expect((await ask('/link/public')).status).toBe(200);
  });
});

test.each([
  ['/a/thumb/https://example.org/a.png?q', '/thumb/https://example.org/a.png'],
  ['/a/caf%E9', '/café'],
  ['/a/100%', '/100%'],
  ['/a/b//c/../d', '/b/d', '/a/b/d'],
])('%s has the path info %s', async (target, info, uri = target) => {
  const root = folderOf({ a: `${SAY} "$PATH_INFO $REQUEST_URI"` });
  expect((await (await serve(new CGIHandler({ root }))).ask(target)).text).toBe(`${info} ${uri}`);
});

test('without a Host the port is the real one, and an absolute target overrules Host', async () => {
  http1Only();
  const root = folderOf({ a: `${SAY} "$SERVER_PORT $HTTP_HOST"` });
  const { open, ask, port } = await serve(new CGIHandler({ root }));
  expect((await (await open()).send('GET /a HTTP/1.0\r\n\r\n').reply()).text).toBe(`${port} `);
  expect((await ask('http://other:81/a')).text).toBe('81 other:81');
});

test.each([
  [[], ''],
  [['127.0.0.1'], '/a/b'],
])('with trustProxy %j, the headers that name another path give %j', async (trustProxy, text) => {
  const root = folderOf({ a: `${SAY} "$HTTP_X_ORIGINAL_URL$HTTP_X_REWRITE_URL"` });
  const { ask } = await serve(new CGIHandler({ root }), { trustProxy });
  expect((await ask('/a', { 'X-Original-URL': '/a', 'X-Rewrite-URL': '/b' })).text).toBe(text);
});

test("a program's reason phrase is kept", async () => {
  http1Only();
  const root = folderOf({ a: 'printf "Status: 403  Over quota\\n\\nno"' });
  const client = await (await serve(new CGIHandler({ root }))).open();
  client.send(request('/a', { Connection: 'close' }));
  expect(await client.ended).toMatch(/^HTTP\/1.1 403 Over quota\r\n/);
});

test('an empty header is one that was not printed', async () => {
  const root = folderOf({ a: 'printf "Status:\\nLocation: \\nContent-Type: a/b\\n\\nok"' });
  const { status, headers } = await (await serve(new CGIHandler({ root }))).ask('/a');
  expect([status, headers.location]).toEqual([200, undefined]);
});

describe('a local Location', () => {
  async function site(other) {
    const root = folderOf({
      go: 'printf "Location: %s\\n\\n" "$QUERY_STRING"',
      loop: 'printf "Location: /cgi/loop\\n\\n"',
      login: 'printf "Location: /other\\nSet-Cookie: a=1\\n\\n"',
      show: `${SAY} "$REQUEST_METHOD $QUERY_STRING $CONTENT_LENGTH"`,
    });
    const mounts = { '/cgi': new CGIHandler({ root, maxPrograms: 1 }), '/': handlerOf(other) };
    const handler = new (guarding(MountHandler, '/secret'))(mounts);
    return serve(new CORSHandler({ origin: ['http://a.test'], handler }));
  }
  const describing = async (each) =>
    each.Reply(201, [each.method, each.path, each.query.get('a'), await each.Text()]);

  test('is answered as a GET for it would be, and the connection goes on', async () => {
    const client = await (await site(describing)).open();
    const reply = await client.ask('POST /cgi/go?/other?a=1', { Origin: 'http://a.test' }, 'body');
    expect(reply).toMatchObject({ status: 201, text: '["GET","/other","1",""]' });
    expect(reply.headers['content-type']).toMatch(/json/);
    expect(reply.headers['access-control-allow-origin']).toBe('http://a.test');
    expect((await client.ask('HEAD /cgi/go?/other')).status).toBe(201);
    expect((await client.ask('PUT /cgi/go?/cgi/show?b', {}, 'body')).text).toBe('GET b ');
  });

  test('meets the guards, has an end, and leaves other redirects to the client', async () => {
    const { ask } = await site(describing);
    const expected = { 'go?/x/../secret': 401, loop: 502, login: 302, 'go?//a.test/': 302 };
    for (const [path, status] of Object.entries(expected)) {
      expect((await ask(`/cgi/${path}`)).status, path).toBe(status);
    }
  });

  test('passes on a cut, and tells the handler when the client leaves', async () => {
    const left = gate();
    const { ask, open } = await site(async (each) => {
      each.BeginReply(200).Write('part');
      if (each.path === '/cut') throw new Error('broken');
      each.signal.addEventListener('abort', left.resolve);
      await left;
    });
    await expect(ask('/cgi/go?/cut')).rejects.toThrow();
    const client = (await open()).send(request('/cgi/go?/endless'));
    await client.until('part');
    client.socket.resetAndDestroy();
    await left;
  });
});

describe('work after a whole reply', () => {
  const WORK = 'while [ ! -e go ]; do sleep 0.05; done; touch done';
  const LENGTH = 'printf "Content-Type: a/b\\nContent-Length: 2\\n\\nok"';

  test.each([
    ['GET', LENGTH],
    ['HEAD', LENGTH],
    ['GET', `${SAY} ok; exec >&-`],
  ])('is finished, and holds up no connection: %s %s', async (method, reply) => {
    const root = folderOf({
      a: `${reply}; ${WORK}`,
      next: `${SAY} next`,
      start: `touch go; ${SAY}`,
    });
    const { open, ask, listener } = await serve(new CGIHandler({ root }));
    const client = await open();
    expect((await client.ask(`${method} /a`)).status).toBe(200);
    expect((await client.ask('/next')).text).toBe('next');
    const other = await open();
    await other.ask(`${method} /a`);
    for (const { socket } of [client, other]) socket.resetAndDestroy();
    await until(() => listener.Stats().active === 0);
    await ask('/start');
    await until(() => existsSync(join(root, 'done')));
  });

  test('is waited for by a quit', async () => {
    const root = folderOf({ a: `${LENGTH}; sleep 1; touch done` });
    const { ask, listener } = await serve(new CGIHandler({ root }), { workers: 1 });
    expect((await ask('/a')).text).toBe('ok');
    await listener.Quit();
    expect(existsSync(join(root, 'done'))).toBe(true);
  });

  test('still gets its input', async () => {
    const root = folderOf({ a: `${LENGTH}; [ "$(cat)" = late ] && touch done` });
    const client = await (await serve(new CGIHandler({ root }))).open();
    expect((await client.ask('POST /a', { 'Content-Length': 4 })).text).toBe('ok');
    client.send('late');
    await until(() => existsSync(join(root, 'done')));
  });

  test('is bounded by the timeout', async () => {
    const root = folderOf({ a: `${LENGTH}; sleep 60` });
    const { ask, logged } = await serve(new CGIHandler({ root, timeout: 800 }));
    expect((await ask('/a')).text).toBe('ok');
    expect((await logged(/after its reply/)).err.code).toBe('BEHTTP_CGI_TIMEOUT');
  });
});
