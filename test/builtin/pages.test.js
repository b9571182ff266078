import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Authorize, html, Markup, MountHandler, PageHandler } from 'behttp';
import { expect, test } from 'vitest';
import { basic } from '../support/basic.js';
import { scratch } from '../support/scratch.js';
import { serve } from '../support/serve.js';

class Pages extends PageHandler {
  #count = 0;

  HTTPPrint_query(request) {
    return request.query.get('q');
  }
  HTTPPrint_list(request) {
    return html`<ul>${request.query.getAll('q').map((item) => html`<li>${item}</li>`)}</ul>`;
  }
  HTTPPrint_args(...args) {
    return new Markup(JSON.stringify(args.slice(0, -1)));
  }
  async HTTPPrint_count() {
    await new Promise(setImmediate);
    return this.#count++;
  }
  HTTPPrint_level(request) {
    return request.isAuthorized;
  }
  HTTPPrint_object() {
    return { toString: () => 'forged' };
  }
}

async function site(files, Class = Pages) {
  const root = scratch(files);
  return { ...(await serve(new Class({ root }))), root };
}

test.each([
  ['~count~~count~ ~count()~', '01 2'],
  ['~~count~~ a~~b ~~~count~', '~count~ a~b ~0'],
  ['~/notes, h1 ~ p, ~5 to ~7, ~open\nend~', '~/notes, h1 ~ p, ~5 to ~7, ~open\nend~'],
  ['~args(1, -2.5,007, word ,"a, b", \'3\',)~', '[1,-2.5,"007","word","a, b","3",""]'],
  ['[~query~]', '[]'],
])('%j shows %j', async (page, text) => {
  expect((await (await site({ 'a.html': page })).ask('/a.html')).text).toBe(text);
});

test("a callback's text stays text, and is not searched for tags", async () => {
  const { ask } = await site({ 'a.html': '~query~ ~list~' });
  const escaped = '&lt;b a=&quot;&#39;&amp;&gt;~count~$&amp;';
  const { text, headers } = await ask(`/a.html?q=${encodeURIComponent('<b a="\'&>~count~$&')}`);
  expect(text).toBe(`${escaped} <ul><li>${escaped}</li></ul>`);
  expect(headers).toMatchObject({
    'content-type': 'text/html; charset=utf-8',
    'cache-control': 'no-store',
  });
  expect(() => html('<b>')).toThrow('is a tag');
});

test('an include is found beside its page, then in the root, and has tags of its own', async () => {
  const { ask } = await site({
    'head.inc': 'root~count~ ',
    'foot.inc': 'end',
    'sub/head.inc': 'near ',
    'sub/index.htm': '~inc:head.inc~~inc:/head.inc~~inc: ..\\head.inc ~~inc:foot.inc~',
  });
  expect((await ask('/sub/')).text).toBe('near root0 root1 end');
});

test.each([
  ['a byte-order mark', (text) => `\ufeff${text}`],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
])('pages and includes saved with %s read the same', async (_, saved) => {
  const { ask } = await site({ 'a.html': saved('é~inc:b.inc~'), 'b.inc': saved('€~count~') });
  expect((await ask('/a.html')).bytes).toEqual(Buffer.from('é€0'));
});

test.each([
  ['ok\r\n\r\n~typo~', 'BEHTTP_NO_CALLBACK', '/a.html, line 3 has ~typo~, but Pages has no'],
  ['~inc:absent.inc~', 'BEHTTP_INCLUDE_NOT_FOUND', 'absent.inc'],
  ['~inc:../secret~', 'BEHTTP_INCLUDE_NOT_FOUND', 'inside the root'],
  ['~inc:/../secret~', 'BEHTTP_INCLUDE_NOT_FOUND', 'inside the root'],
  ['~inc:link~', 'BEHTTP_INCLUDE_NOT_FOUND', 'inside the root'],
  ['~inc:b.inc~', 'BEHTTP_INCLUDE_CYCLE', '/a.html → /b.inc → /a.html'],
  ['~object~', 'BEHTTP_INVALID_ARGUMENT', 'HTTPPrint_object'],
  [Buffer.from('é', 'latin1'), 'BEHTTP_INVALID_ENCODING', '/a.html is not valid UTF-8'],
  [Buffer.from('~count~', 'utf16le'), 'BEHTTP_INVALID_ENCODING', 'UTF-16'],
])('%j is a 500, with %s in the log', async (page, code, message) => {
  const folder = scratch({ secret: 's', 'www/a.html': page, 'www/b.inc': '~inc:a.html~' });
  symlinkSync(join(folder, 'secret'), join(folder, 'www/link'));
  const { ask, logged } = await serve(new Pages({ root: join(folder, 'www') }));
  expect(await ask('/a.html')).toMatchObject({ status: 500, text: 'Internal Server Error\n' });
  expect((await logged(new RegExp(code))).err.message).toContain(message);
});

test('other files are served as they are, and no path gives the source of a page', async () => {
  const tagged = ['a.html', 'B.HTML', 'c.xml', 'd.inc', '.e.html', 'f.css', 'g/index.html'];
  const { ask } = await site(Object.fromEntries(tagged.map((name) => [name, '~count~'])));
  expect((await ask('/f.css')).text).toBe('~count~');
  for (const path of ['/B.HTML', '/a.htm%6C', '/c.xml', '/g/', '/g/.', '/g%2F']) {
    expect((await ask(path)).text).toBe('0');
  }
  for (const path of ['/', '/a', '/a.html/', '/a.html.', '/d.inc', '/.e.html', '/none.html']) {
    expect((await ask(path)).status).toBe(404);
  }
  expect((await ask('/g?x')).headers.location).toBe('/g/?x');
  expect((await ask('HEAD /c.xml')).headers['content-type']).toMatch(/^application\/xml/);
  expect((await ask('POST /a.html', {}, 'lost=1')).status).toBe(405);
});

test('an edit shows in the next request', async () => {
  const { ask, root } = await site({ 'index.html': '~inc:a.inc~', 'a.inc': '1' });
  expect((await ask('/')).text).toBe('1');
  writeFileSync(join(root, 'a.inc'), '2');
  expect((await ask('/')).text).toBe('2');
});

class Guarded extends Pages {
  HTTPAuthenticate(filename, user) {
    if (filename === null) return user === 'al' ? 0x91 : 0;
    return filename === '/index.html' ? 0 : 0x80;
  }
}

test("callbacks see isAuthorized, and an index page's guard holds for its folder", async () => {
  const { ask } = await site({ 'index.html': '~level~', 'open.html': '~level~' }, Guarded);
  expect((await ask('/open.html')).text).toBe('128');
  expect((await ask('/')).status).toBe(401);
  expect((await ask('/', basic('al', ''))).text).toBe('145');
});

test("a subclass's routes come first, and its @Authorize covers pages and files", async () => {
  class Members extends Guarded {
    static {
      this.Route('POST', '/a.html', 'refuse');
      Authorize()(this);
    }
    refuse(request) {
      return this.SendPage(request, 'a.html', 422);
    }
  }
  const { ask } = await site({ 'a.html': '~count~', 'a.css': '' }, Members);
  expect([(await ask('/a.html')).status, (await ask('/a.css')).status]).toEqual([401, 401]);
  expect(await ask('POST /a.html', basic('al', ''))).toMatchObject({ status: 422, text: '0' });
});

test('works mounted and in a worker', async () => {
  const pages = new PageHandler({ root: scratch({ 'index.html': '~~', 'a.css': 'css' }) });
  const { ask } = await serve(new MountHandler({ '/ui': pages }), { workers: 1 });
  expect((await ask('/ui')).headers.location).toBe('/ui/');
  expect([(await ask('/ui/')).text, (await ask('/ui/a.css')).text]).toEqual(['~', 'css']);
});

test('a missing root is refused at once', () => {
  expect(() => new Pages({ root: join(scratch(), 'absent') })).toThrow('does not exist');
  expect(() => new Pages()).toThrow('"root" is missing');
});

const cp1252 = (text) => Buffer.from(text.replaceAll('€', '\x80'), 'latin1');

test('a page is read in the charset that it or its head declares, and leaves as UTF-8', async () => {
  const meta = '<meta charset="windows-1252">';
  const { ask } = await site({
    'own.html': cp1252(`${meta}é~inc:plain.inc~~inc:modern.inc~~query~`),
    'headed.html': cp1252('~inc:head.inc~é€'),
    'resaved.html': `${meta}é`,
    'feed.xml': cp1252('<?xml version="1.0" encoding="ISO-8859-1"?><a>é</a>'),
    'head.inc': meta,
    'plain.inc': cp1252('€'),
    'modern.inc': 'ж',
  });
  expect(await ask('/own.html?q=%E6%97%A5')).toMatchObject({
    text: `${meta}é€ж日`,
    headers: { 'content-type': 'text/html; charset=utf-8' },
  });
  expect((await ask('/headed.html')).text).toBe(`${meta}é€`);
  expect((await ask('/resaved.html')).text).toBe(`${meta}é`);
  expect((await ask('/feed.xml')).text).toBe('<?xml version="1.0" encoding="UTF-8"?><a>é</a>');
});

test('a stray byte in a UTF-8 page costs one character, and its line is logged', async () => {
  const stray = (before) => Buffer.concat([Buffer.from(before), Buffer.of(0xe9), Buffer.from('.')]);
  const meta = '<meta charset="utf-8">';
  const { ask, logged } = await site({
    'plain.html': stray('café\r\n~count~'),
    'marked.html': stray('\ufeff'),
    'declared.html': stray(`${meta}~inc:part.inc~`),
    'part.inc': stray('part'),
  });
  expect((await ask('/plain.html')).text).toBe('café\r\n0\ufffd.');
  await logged(/plain.html, line 2, has a byte that is not UTF-8/);
  expect((await ask('/marked.html')).text).toBe('\ufffd.');
  expect((await ask('/declared.html')).text).toBe(`${meta}part\ufffd.\ufffd.`);
});

test('an unknown charset is named in the log', async () => {
  const { ask, logged } = await site({ 'a.html': cp1252('<meta charset="klingon">é') });
  expect((await ask('/a.html')).status).toBe(500);
  await logged(/unknown charset.*klingon/);
});

test('verbatim text keeps its tildes, to its end mark or the end of its file', async () => {
  const { ask, logged } = await site({
    'a.html': '~verbatim:on~~~(7/2) ~x~\n~verbatim:off~~count~~inc:b.inc~~count~',
    'b.inc': '~verbatim:on~ ~~a~inc:c~ ',
    'c.html': '~verbatim:on~\n\n~verbatim:off~~typo~',
  });
  expect((await ask('/a.html')).text).toBe('~~(7/2) ~x~\n0 ~~a~inc:c~ 1');
  await ask('/c.html');
  await logged(/c.html, line 3/);
});

test('a fragment is not served compressed either', async () => {
  expect((await (await site({ 'a.inc.gz': 'a' })).ask('/a.inc.gz')).status).toBe(404);
});
