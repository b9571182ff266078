import { renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { HTTPHandler, MountHandler, RealmHandler } from 'behttp';
import { expect, test } from 'vitest';
import { WhoAmI } from '../fixtures/whoami.js';
import { account, basic } from '../support/basic.js';
import { launch, project } from '../support/programs.js';
import { scratch } from '../support/scratch.js';
import { gate, serve } from '../support/serve.js';

// Made by htpasswd -B, -2, -5, -m, -s and -d, for the password пароль.
const HASHES = {
  bcrypt: '$2y$05$mMGRVQnqf7Yt8EjCknEwke72zTwBYfkaSQje0E4cmqyI8N7DXTWCG',
  'SHA-256': '$5$xsHhNJPuTFV65k.A$7XYNZMvjo6yvvEnYAc17Yfs3pA8DZiCuurR17W150nC',
  'SHA-512':
    '$6$2VxIucGgDdna27K4$zCtFoKLMysqoGyNjweVhzWdFstjPvJyF35mBg.wXU4Udu78adcAOupaYfa7WQr/2PYIHHrKy0WR5hjl7OnADK0',
  apr1: '$apr1$SYXAt1A7$VpRrNrtK/PSxmOqz3Snk/.',
  'SHA-1': '{SHA}VnC0NYrih/6OdML/b2KT+QVAkHc=',
  crypt: 'iuhAV8Zg/MG9o',
};
const SLOW = 'slow:$2y$11$P1N2rGFTLh21Hv9c1CvmeeIZ9lCg9ENahsP066u1rF5deXxusvDGa';

async function guard(content, options, Realm = RealmHandler) {
  const htpasswd = join(scratch({ users: content }), 'users');
  const handler = new Realm({ realm: 'Staff', htpasswd, handler: new WhoAmI() });
  const site = await serve(handler, options);
  const status = async (user, pass) => (await site.ask('/', basic(user, pass))).status;
  return { ...site, htpasswd, status };
}

test.each(Object.keys(HASHES))('admits zoë:пароль by a %s hash, and nobody else', async (kind) => {
  const { ask, status } = await guard(`zoë:${HASHES[kind]}\n`);
  expect(JSON.parse((await ask('/', basic('zoë', 'пароль'))).text).user).toBe('zoë');
  expect(await status('zoë', 'Пароль')).toBe(401);
  expect(await status('zoë', '')).toBe(401);
  expect(await status('zoë', HASHES[kind])).toBe(401);
  expect(await status('stranger', 'пароль')).toBe(401);
  expect((await ask('/')).headers['www-authenticate']).toBe('Basic realm="Staff", charset="UTF-8"');
});

test.each([
  [
    0,
    '$6$rounds=1000$odlZkWGNqe7EWrFc$v5XobOgOUkwqgCs1SJcSGsP.e0XmzxFNtNAgRRMArJSbsHcZ.yj17oQh6LCGAyBIBJhMexpGMJr2Ynv1rKXDX/',
  ],
  [32, '$5$rounds=1000$drZNgH5DyawMZ3PA$sEACzMAdBE3wprypOj.n7pjr3sG5K56fUcuY6TBeVU3'],
  [
    64,
    '$6$rounds=1000$r6Lq4HU2NiMoAcr8$OrbPDAYbnbexaDAG.5mlQLBf34N1SS2O8ktLVLhOQLd071yV8TdbURGMRdCZV56HZ9TJQgvQYD3conltsf75K.',
  ],
  [
    200,
    '$6$rounds=1000$G4eiTpovvMCdXn1.$dB/ihIEzFWLVKhG9Pln3Ytyh9xO9Cn/9RP3iB2AhZ8xxKrnQaVaLTJYVX6nnA0P/8j78bEVJ2hL9ocGRrgaFP/',
  ],
])('admits a password of %i bytes by a SHA-2 hash with its own rounds', async (length, hash) => {
  const { status } = await guard(`al:${hash}`);
  expect(await status('al', 'x'.repeat(length))).toBe(200);
  expect(await status('al', 'x'.repeat(length + 1))).toBe(401);
  expect(await status('al', 'x'.repeat(9000))).toBe(401);
});

test.each(['gone:!', 'gone:*', 'gone:', 'gone', `gone:!${HASHES.apr1}`])(
  'the line %s locks an account, whatever stands below it',
  async (line) => {
    const { status } = await guard(`${line}\n${account('gone', 'пароль')}\n${account('al', 'x')}`);
    expect([await status('gone', 'пароль'), await status('al', 'x')]).toEqual([401, 200]);
  },
);

test('works in workers, and remembers nothing on the connection', async () => {
  const { open } = await guard(`zoë:${HASHES.bcrypt}`, { workers: 2 });
  const client = await open();
  expect((await client.ask('/', basic('zoë', 'пароль'))).status).toBe(200);
  expect((await client.ask('/')).status).toBe(401);
});

const TWO = `${account('zoë', 'a:b')}\n${account('bo', 'two')}\n`;
test.each([
  ['a byte-order mark', `\ufeff${TWO}`],
  ['UTF-16', Buffer.from(`\ufeff${TWO}`, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${TWO}`, 'utf16le').swap16()],
  ['CRLF', TWO.replaceAll('\n', '\r\n')],
  ['CR', TWO.replaceAll('\n', '\r')],
  ['blanks', `\n \n${TWO.replaceAll('\n', ' \t\n\n  ')}`],
  ['remarks', TWO.replaceAll('\n', ':a remark\n# a comment\n')],
  ['a Latin-1 comment', Buffer.concat([Buffer.from('# é\n', 'latin1'), Buffer.from(TWO)])],
])('reads a file saved with %s', async (_, content) => {
  const { status, records } = await guard(content);
  expect([await status('zoë', 'a:b'), await status('bo', 'two')]).toEqual([200, 200]);
  expect(records.filter(({ level }) => level >= 40)).toEqual([]);
});

test('reports each unusable line by number, without quoting it', async () => {
  const lines = ['al:hunter2', 'junk', account('bo', 'one'), account('bo', 'two'), 'cy:'];
  const content = Buffer.from([...lines, account('zoë', 'x')].join('\n'), 'latin1');
  const { status, records } = await guard(content);
  expect(await status('bo', 'one')).toBe(200);
  expect(await status('bo', 'two')).toBe(401);
  expect(await status('al', 'hunter2')).toBe(401);
  expect(await status('cy', '')).toBe(401);
  const faults = records.filter(({ code }) => code === 'BEHTTP_INVALID_HTPASSWD');
  expect(faults.map(({ line }) => line)).toEqual([1, 2, 4, 5, 6]);
  expect(faults[4].msg).toContain('UTF-8');
  expect(JSON.stringify(records)).not.toContain('hunter2');
});

test.each([
  ['in place', (path, text) => writeFileSync(path, text)],
  [
    'by rename',
    (path, text) => {
      writeFileSync(`${path}.new`, text);
      renameSync(`${path}.new`, path);
    },
  ],
  [
    'by swapping a symlink',
    (path, text) => {
      symlinkSync(join(scratch({ next: text }), 'next'), `${path}.new`);
      renameSync(`${path}.new`, path);
    },
  ],
])('a password changed %s counts from the next request', async (_, save) => {
  const { status, htpasswd } = await guard(account('al', '0'));
  for (let round = 1; round < 5; round++) {
    save(htpasswd, account('al', `${round}`));
    expect(await status('al', `${round - 1}`)).toBe(401);
    expect(await status('al', `${round}`)).toBe(200);
  }
});

test('admits nobody while the file is gone, and recovers', async () => {
  const { status, htpasswd, logged } = await guard(account('al', 'x'));
  expect(await status('al', 'x')).toBe(200);
  rmSync(htpasswd);
  expect(await status('al', 'x')).toBe(500);
  await logged(/BEHTTP_HTPASSWD_UNREADABLE/);
  writeFileSync(htpasswd, account('al', 'x'));
  expect(await status('al', 'x')).toBe(200);
});

test.each([0, 1])('a missing file fails Run() with %i workers', async (workers) => {
  const htpasswd = pathToFileURL(join(scratch(), 'absent'));
  const realm = new RealmHandler({ htpasswd, handler: new WhoAmI() });
  await expect(serve(new MountHandler({ '/': realm }), { workers })).rejects.toMatchObject({
    code: 'BEHTTP_HTPASSWD_UNREADABLE',
    message: expect.stringContaining('absent'),
  });
});

test('bcrypt leaves the event loop free, and a proved password is not hashed again', async () => {
  const verdicts = [];
  const turned = gate();
  class Watched extends RealmHandler {
    HTTPAuthenticate(filename, ...rest) {
      const verdict = super.HTTPAuthenticate(filename, ...rest);
      if (filename !== null) return verdict;
      const loopTurn = new Promise((resolve) => setImmediate(resolve, 'still hashing'));
      verdicts.push(verdict);
      turned.resolve(Promise.race([verdict, loopTurn]));
      return verdict;
    }
  }
  const { status } = await guard(SLOW, {}, Watched);
  expect(await status('slow', 'secret')).toBe(200);
  expect(await turned).toBe('still hashing');
  expect(await status('slow', 'secret')).toBe(200);
  expect(verdicts[1]).toBe(0x80);
  expect(await status('slow', 'wrong')).toBe(401);
});

test('logins at the same time each get their own verdict', async () => {
  const { status } = await guard(TWO);
  const passwords = ['no', 'two', 'a:b', 'two', 'nay'];
  const statuses = await Promise.all(passwords.map((pass) => status('bo', pass)));
  expect(statuses).toEqual([401, 200, 401, 200, 401]);
});

test('works when only PassTo reaches it', async () => {
  const htpasswd = join(scratch({ users: TWO }), 'users');
  const realm = new RealmHandler({ htpasswd, handler: new WhoAmI() });
  const { ask } = await serve((request) => request.PassTo(realm));
  expect((await ask('/')).status).toBe(401);
  expect((await ask('/', basic('bo', 'two'))).status).toBe(200);
});

test("a realm's user passes an inner route's check, unless that handler has its own users", async () => {
  class Open extends HTTPHandler {
    static {
      this.Route('GET', '/', 'home', { authorize: true });
    }
    home(request) {
      return request.user;
    }
  }
  class Choosy extends Open {
    HTTPAuthenticate(filename, user) {
      return filename !== null || user === 'zoë' ? 0x80 : 0;
    }
  }
  const handler = new MountHandler({ '/open': new Open(), '/choosy': new Choosy() });
  const htpasswd = join(scratch({ users: TWO }), 'users');
  const { ask } = await serve(new RealmHandler({ htpasswd, handler }));
  expect((await ask('/open', basic('bo', 'two'))).text).toBe('bo');
  expect((await ask('/choosy', basic('bo', 'two'))).status).toBe(401);
  expect((await ask('/choosy', basic('zoë', 'a:b'))).text).toBe('zoë');
});

test('the program exits by itself after a login and Quit()', async () => {
  const cwd = project({
    users: account('al', 'x'),
    'main.js': `
      import { HTTPHandler, HTTPListener, RealmHandler } from 'behttp';
      const realm = new RealmHandler({ htpasswd: 'users', handler: new HTTPHandler() });
      const listener = new HTTPListener(realm, { host: '127.0.0.1', port: 0, workers: 0, logger: false });
      await listener.Run();
      const headers = ${JSON.stringify(basic('al', 'x'))};
      console.log('status ' + (await fetch('http://127.0.0.1:' + listener.port, { headers })).status);
      await listener.Quit();`,
  });
  const program = launch(process.execPath, ['main.js'], { cwd });
  expect(await program.exited).toBe(0);
  expect(program.output).toContain('status 501');
});

test('checks its options, and leaves a subclass its own', () => {
  const options = { htpasswd: 'users', handler: new WhoAmI() };
  class Custom extends RealmHandler {}
  expect(() => new RealmHandler()).toThrow('"htpasswd" is missing');
  expect(() => new RealmHandler({ ...options, handler: WhoAmI })).toThrow('made with new');
  expect(() => new RealmHandler({ ...options, admins: [] })).toThrow('no option "admins"');
  expect(new Custom({ ...options, admins: [] }).options.admins).toEqual([]);
  expect(() => new Custom({ ...options, realm: 1 })).toThrow('Custom: "realm" must be a string');
});
