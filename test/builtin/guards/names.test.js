import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { CORSHandler, FileHandler, HTTPHandler, MountHandler, PageHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';
import { all, statuses } from '../files/site.js';
import { guard, guarding, MEMBER, oneOf, realm, Wrapper } from './support.js';

const GZIP = { 'Accept-Encoding': 'gzip' };

/** Each puts a guard on one path of a handler, and serves that handler under `/site`. */
const LEVELS = {
  'the handler itself': (Class, options, path) =>
    new MountHandler({ '/site': new (guarding(Class, oneOf(path)))(options) }),
  'a handler outside the mount': (Class, options, path) =>
    guard(oneOf(`/site${path}`), new MountHandler({ '/site': new Class(options) })),
  'a realm mounted on the path': (Class, options, path) =>
    new MountHandler({
      '/site': new Class(options),
      [`/site${path}`]: new CORSHandler({ handler: realm(new Class(options)) }),
    }),
  'a realm that a handler mounted on the path chooses': (Class, options, path) => {
    class Chooser extends HTTPHandler {
      MessageReceived(request) {
        return request.PassTo(this.options.ways.get('staff')[0]);
      }
    }
    const ways = new Map([['staff', [realm(new Class(options))]]]);
    return new MountHandler({
      '/site': new Class(options),
      [`/site${path}`]: new Chooser({ ways }),
    });
  },
  'a realm that a route passes to': (Class, options, path) => {
    class Routed extends HTTPHandler {
      static {
        for (const method of ['GET', 'PUT', 'DELETE']) {
          this.Route(method, '/*', 'open');
          this.Route(method, `/site${path}`, 'shut');
        }
      }
      open(request) {
        return request.PassTo(this.options.open, request.path.slice('/site'.length));
      }
      shut(request) {
        return request.PassTo(this.options.shut, path);
      }
    }
    return new Routed({ open: new Class(options), shut: realm(new Class(options)) });
  },
  'a route further out': (Class, options, path) => {
    class Routed extends HTTPHandler {
      static {
        for (const method of ['GET', 'PUT', 'DELETE']) {
          this.Route(method, '/*', 'pass');
          this.Route(method, `/site${path}`, 'pass', { authorize: true });
        }
      }
      pass(request) {
        return request.PassTo(this.options.handler, request.path.slice('/site'.length));
      }
    }
    return new (guarding(Routed, () => false))({ handler: new Class(options) });
  },
};

describe.each(Object.entries(LEVELS))('guarded by %s', (_, stack) => {
  test.each([
    ['/secret.html', '/secret.html.gz'],
    ['/secret.html', '/secret.html.gz.br'],
    ['/report.pdf', '/report'],
    ['/docs/index.html', '/docs/'],
    ['/help.de.html', '/help.html'],
    ['/help.html', '/help.de.html'],
    ['/app.html', '/any/route'],
    ['/game.wasm', '/game.wasm.gz'],
    ['/game.wasm.gz', '/game.wasm'],
    ['/report.pdf', '/link.pdf'],
    ['/docs/index.html', '/manual/index.html'],
    ['/bare/', '/shelf/'],
  ])('%s cannot be read as %s', async (shut, path) => {
    const names = ['secret.html', 'secret.html.gz', 'secret.html.gz.br', 'report.pdf', 'app.html'];
    names.push('docs/index.html', 'help.de.html', 'game.wasm.gz', 'bare/a', 'open.txt');
    const root = scratch(Object.fromEntries(names.map((name) => [name, name])));
    const links = { 'link.pdf': 'report.pdf', manual: 'docs', shelf: 'bare' };
    for (const [name, target] of Object.entries(links)) symlinkSync(target, join(root, name));
    const options = { root, listing: true, spa: path === '/any/route' && 'app.html' };
    const server = await serve(stack(FileHandler, options, shut));
    const lines = [`/site${path}`, `HEAD /site${path}`];
    expect(await statuses(server, lines, GZIP)).toEqual(all(lines, 401));
    expect(await statuses(server, lines, { ...GZIP, ...MEMBER })).toEqual(all(lines, 200));
    expect((await server.ask('/site/open.txt')).status).toBe(200);
  });

  test.each([
    ['/terms.txt', 'PUT /terms.txt.gz', 201],
    ['/terms.txt', 'DELETE /terms.txt.br', 204],
    ['/terms.txt', 'PUT /terms.de.txt', 201],
    ['/terms.txt', 'PUT /link.txt', 204],
    ['/terms.txt', 'DELETE /same/terms.txt', 204],
    ['/new/a.txt', 'PUT /same/new/a.txt', 201],
    ['/empty/', 'PUT /empty/index.html', 201],
  ])('%s is not changed by %s', async (shut, line, status) => {
    const root = scratch({ 'terms.txt': 'terms', 'terms.txt.br': 'packed' });
    symlinkSync('terms.txt', join(root, 'link.txt'));
    symlinkSync('.', join(root, 'same'));
    const server = await serve(stack(FileHandler, { root, writable: true }, shut));
    const target = line.replace(' ', ' /site');
    // A failed precondition would tell a stranger something of the file.
    for (const headers of [{}, { 'If-Match': '"guess"' }]) {
      expect((await server.ask(target, headers, 'forged')).status).toBe(401);
    }
    expect(readFileSync(join(root, 'terms.txt'), 'utf8')).toBe('terms');
    expect(existsSync(join(root, line.split(' ')[1]))).toBe(status === 204);
    expect((await server.ask(target, MEMBER, 'new')).status).toBe(status);
  });

  test('a sibling or a 404 page is passed over, with no call for a password', async () => {
    const root = scratch({ 'a.txt': 'open', 'a.txt.gz': gzipSync('kept'), '404.html': 'kept' });
    const sibling = await serve(stack(FileHandler, { root }, '/a.txt.gz'));
    expect(await sibling.ask('/site/a.txt', GZIP)).toMatchObject({ status: 200, text: 'open' });
    const { headers } = await sibling.ask('/site/a.txt', { ...GZIP, ...MEMBER });
    expect(headers['content-encoding']).toBe('gzip');
    const page = await serve(stack(FileHandler, { root, notFound: '404.html' }, '/404.html'));
    expect(await page.ask('/site/x')).toMatchObject({ status: 404, text: 'Not Found\n' });
    expect(await page.ask('/site/x', MEMBER)).toMatchObject({ status: 404, text: 'kept' });
  });

  test.each([
    ['/index.html', '/'],
    ['/pay.inc', '/outer.html'],
    ['/staff/list.html', '/team.html'],
    ['/index.html', '/link.html'],
    ['/a.css', '/a.css.gz'],
  ])('the page or include %s does not show in %s', async (shut, path) => {
    const root = scratch({
      'index.html': 'kept',
      'outer.html': '~inc:middle.inc~',
      'middle.inc': '~inc:pay.inc~',
      'pay.inc': 'kept',
      'team.html': '~inc:staff/list.html~',
      'staff/list.html': 'kept',
      'a.css.gz': 'kept',
    });
    symlinkSync('index.html', join(root, 'link.html'));
    const { ask } = await serve(stack(PageHandler, { root }, shut));
    expect(await ask(`/site${path}`)).toMatchObject({ status: 401, text: 'Unauthorized\n' });
    expect((await ask(`/site${path}`, MEMBER)).text).toBe('kept');
  });
});

const report = () => new FileHandler({ root: scratch({ 'en/report.pdf': 'pdf' }) });

test('each guard is asked in its own spelling, and no MessageReceived runs twice', async () => {
  const [asked, seen] = [[], []];
  const noting = (handler, rewrite) =>
    guard((path) => !asked.push(path), handler, { seen, rewrite });
  const inner = noting(report(), (path) => `/en${path}`);
  const { ask } = await serve(noting(new MountHandler({ '/a b': inner })));
  expect((await ask('/a%20b/report')).text).toBe('pdf');
  expect(asked).toEqual(['/a b/report', '/report', '/a b/report.pdf', '/report.pdf']);
  expect(seen).toEqual(['/a b/report', '/report']);
});

test('the refusal names the realm that made it, and only for its host', async () => {
  const mounts = { '/': report(), 'shut.test/en/report.pdf': realm(report()) };
  const { ask } = await serve(new MountHandler(mounts), { workers: 1 });
  expect((await ask('/en/report')).status).toBe(200);
  const { headers } = await ask('/en/report', { Host: 'shut.test' });
  expect(headers['www-authenticate']).toContain('"Members"');
});

test('a guard finds the other name in the request, and what the program put there', async () => {
  class Session extends Wrapper {
    MessageReceived(request) {
      request.user = request.FindHeader('x-session');
      return super.MessageReceived(request);
    }
  }
  class Private extends FileHandler {
    HTTPAuthenticate(_path, _user, _pass, request) {
      return request.user || !request.path.endsWith('.pdf') ? 0x80 : 0;
    }
  }
  const { ask } = await serve(new Session({ handler: new Private(report().options) }));
  expect((await ask('/en/report')).status).toBe(401);
  expect((await ask('/en/report', { 'X-Session': 'al' })).status).toBe(200);
});

test('a guard that fails keeps a sibling back too', async () => {
  const files = new FileHandler({ root: scratch({ 'a.txt': 'a', 'a.txt.gz': 'b' }) });
  const { ask } = await serve(guard((path) => path.endsWith('.gz') && JSON.parse(''), files));
  expect((await ask('/a.txt', GZIP)).status).toBe(500);
});

describe('a guard that names what is open', () => {
  const allBut =
    (...open) =>
    (path) =>
      !open.includes(path);

  test.each([FileHandler, PageHandler])('opens the index file with its folder', async (Class) => {
    const root = scratch({ 'index.html': 'home', 'a/index.html': 'a' });
    const server = await serve(guard(allBut('/', '/a/'), new Class({ root })));
    expect([(await server.ask('/')).text, (await server.ask('/a/')).text]).toEqual(['home', 'a']);
    expect((await server.ask('/index.html')).status).toBe(401);
    const own = await serve(new (guarding(Class, allBut('/')))({ root }));
    expect((await own.ask('/')).status).toBe(401);
  });

  test('opens a variant, a link and the app with their paths, and the 404 page', async () => {
    const root = scratch({ 'about.html': 'about', 'index.html': 'app', '404.html': 'none' });
    symlinkSync('about.html', join(root, 'us.html'));
    const paths = ['/about', '/us.html', '/login', '/gone.png'];
    const files = new FileHandler({ root, spa: true, notFound: '404.html' });
    const { ask } = await serve(guard(allBut(...paths), files));
    const texts = await Promise.all(paths.map(async (path) => (await ask(path)).text));
    expect(texts).toEqual(['about', 'about', 'app', 'none']);
  });

  test.each([
    ['folders', /\/$/, '/a/'],
    ['names without a dot', /^[^.]*$/, '/a/index'],
    ['plain words', /^\/[a-z]+$/, '/index'],
    ['archives', /\.gz$/, '/index.html.gz'],
    ['a folder, but for its index file', /^\/a\/(?!index.html)/, '/a/'],
    ['pages, but for the index file', /^\/a\/$|(?<!index)\.html$/, '/a/'],
    ['a folder outside the app', /^\/assets\//, '/assets/missing'],
  ])('opens nothing else by admitting %s', async (_, open, path) => {
    const root = scratch({ 'index.html': 'kept', 'index.html.gz': 'kept', 'a/index.html': 'kept' });
    const files = new FileHandler({ root, spa: true });
    const { ask } = await serve(guard((each) => !open.test(each), files));
    expect(open.test(path)).toBe(true);
    expect((await ask(path)).status).toBe(401);
  });

  test.each([
    ['its folder', /^\/a\/(?!pay)/],
    ['all but fragments', /(?<!\.inc)$/],
  ])('keeps a fragment back if it admits %s', async (_, open) => {
    const root = scratch({ 'a/b.html': '~inc:pay.inc~', 'a/pay.inc': 'kept' });
    const { ask } = await serve(guard((path) => !open.test(path), new PageHandler({ root })));
    expect((await ask('/a/b.html')).status).toBe(401);
    expect((await ask('/a/b.html', MEMBER)).text).toBe('kept');
  });

  test('need not name the tar in an archive', async () => {
    const files = new FileHandler({ root: scratch({ 'a.tar.gz': 'a' }) });
    const { ask } = await serve(guard(allBut('/a.tar.gz'), files));
    expect((await ask('/a.tar.gz')).status).toBe(200);
  });

  test('need not name fragments, unless they lie in another folder', async () => {
    const pages = {
      'a.html': '~inc:head.inc~',
      'b.html': '~inc:staff/x.inc~',
      'c.html': '~inc:y.inc~',
    };
    const root = scratch({ ...pages, 'head.inc': 'head', 'staff/x.inc': 'x', 'y.inc': 'y' });
    const inner = new (guarding(PageHandler, oneOf('/y.inc')))({ root });
    const server = await serve(guard(allBut('/a.html', '/b.html', '/c.html'), inner));
    expect((await server.ask('/a.html')).text).toBe('head');
    const shut = ['/b.html', '/c.html'];
    expect(await statuses(server, shut)).toEqual(all(shut, 401));
  });

  test('holds for SendPage, but not for a page that tells of a refusal', async () => {
    class Forms extends guarding(PageHandler, allBut('/send')) {
      static {
        this.Route('POST', '/send', 'send');
      }
      send(request) {
        return this.SendPage(request, 'a.html', Number(request.query.get('status')));
      }
    }
    const { ask } = await serve(new Forms({ root: scratch({ 'a.html': 'page' }) }));
    expect((await ask('POST /send?status=422')).status).toBe(401);
    expect(await ask('POST /send?status=403')).toMatchObject({ status: 403, text: 'page' });
  });
});

test.each([401, 403, 404, 500])(
  'a %i page shows no file that a guard singles out',
  async (status) => {
    class Pages extends guarding(PageHandler, (path) => path.startsWith('/staff/')) {
      static {
        this.Route('GET', '/send', 'send');
      }
      send(request) {
        return this.SendPage(request, request.query.get('page'), status);
      }
    }
    const root = scratch({ 'staff/a.html': 'kept', 'b.html': '~inc:staff/a.html~' });
    const { ask } = await serve(new Pages({ root }));
    for (const path of ['/send?page=staff/a.html', '/send?page=b.html']) {
      const reply = await ask(path);
      expect([reply.status, reply.text === 'kept']).toEqual([status, false]);
      expect('www-authenticate' in reply.headers).toBe(status === 401);
      expect(await ask(path, MEMBER)).toMatchObject({ status, text: 'kept' });
    }
  },
);

test.each([
  ['the same files', 1],
  ['other files', 0],
])('a MessageReceived that may choose a realm with %s gets %i warning', async (_, count) => {
  const open = report();
  const shut = realm(count ? open : report());
  const { ask, records } = await serve(new Wrapper({ handler: open, shut }));
  for (let time = 0; time < 2; time++) expect((await ask('/en/report')).status).toBe(200);
  expect(records.filter(({ msg }) => msg.includes('passes that guard'))).toHaveLength(count);
});

test('without a guard, an index file is still answered at once', async () => {
  const replied = [];
  const mounts = new MountHandler({
    '/a': new FileHandler({ root: scratch({ 'index.html': '' }) }),
  });
  const { open } = await serve((request) => {
    const result = request.PassTo(mounts);
    replied.push(request.replied);
    return result;
  });
  const client = await open();
  // A fresh file is looked at again twice a second, so not every request finds it ready.
  await expect.poll(() => client.ask('/a/').then(() => replied), { timeout: 9000 }).toContain(true);
});
