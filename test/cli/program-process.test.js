import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { account, basic } from '../support/basic.js';
import { until } from '../support/until.js';
import { open, request } from '../support/wire.js';
import { LOOPBACK, run, running, SERVER } from './program.js';

const NO_ERRORS = expect.not.stringMatching(/"level":[45]0/);

/** `/held` is answered when its body has come. */
const HOLDING = `${SERVER}
  reply = (req, res) => req.resume().on('end', () => res.end(String(threadId)));
  server.listen(1);`;

async function hold({ port }) {
  const client = await open(port);
  client.send(request('POST /held', { 'Content-Length': 1, Expect: '100-continue' }));
  expect((await client.reply()).status).toBe(100);
  return async () => {
    const { status } = await client.send('x').reply();
    client.socket.destroy();
    return status;
  };
}

describe('its process', () => {
  test('chdir and umask work, and mean the same in each new worker', async () => {
    const program = await running(
      {
        'server.js': `${SERVER} import fs from 'node:fs'; import { chdir, cwd } from 'node:process';
          let code;
          try { chdir('missing'); } catch (error) { code = error.code; }
          chdir('data');
          process.umask(0o077);
          process.title = 'mine';
          fs.writeFileSync(String(threadId), '');
          const { mode } = fs.statSync(String(threadId));
          const facts = [code, cwd(), fs.readFileSync('word', 'utf8'), mode & 0o777];
          reply = (req, res) => res.end(JSON.stringify(facts));
          server.listen(1);`,
        'data/word': 'here',
        users: account('me', 'pw'),
      },
      [...LOOPBACK, '--htpasswd', 'users'],
    );
    const facts = ['ENOENT', join(program.folder, 'data'), 'here', 0o600];
    expect(await program.json('', basic('me', 'pw'))).toEqual(facts);
    await program.reload();
    expect(await program.json('', basic('me', 'pw'))).toEqual(facts);
  });

  const CLOCK = `${SERVER} new Date().getHours();
    const clock = () => [new Date(0).getHours(), Intl.DateTimeFormat().resolvedOptions().timeZone];`;

  test.each([
    ['a program', 'server.listen(1);', []],
    ['an exported app', 'export default server;', ['--workers', '2']],
  ])('TZ takes effect for %s, from the next line on', async (_, rest, flags) => {
    const program = await running(
      `${CLOCK} process.env.TZ = 'Asia/Tokyo'; const first = clock(); console.log('hour', first[0]);
      reply = (req, res) => res.end(JSON.stringify([first, clock()])); ${rest}`,
      [...LOOPBACK, ...flags],
      { TZ: 'UTC' },
    );
    expect(await program.json()).toEqual(Array(2).fill([9, 'Asia/Tokyo']));
    expect(program.output).not.toContain('hour 0');
    expect(program.output).toEqual(NO_ERRORS);
  });

  test('a TZ that is set later takes effect with a fresh worker', async () => {
    const program = await running(
      `${CLOCK} server.listen(1);
      reply = (req, res) => { process.env.TZ = 'Asia/Tokyo'; res.end(JSON.stringify(clock())); };`,
      LOOPBACK,
      { TZ: 'UTC' },
    );
    await program.text();
    await program.printed(/takes a fresh worker/);
    expect(await program.json()).toEqual([9, 'Asia/Tokyo']);
  });

  test.each([
    ['uncaughtException', "setTimeout(() => { throw new Error('stray'); })", 'server.listen(1);'],
    ['uncaughtException', "Promise.reject(new Error('stray'))", 'export default server;'],
    ['unhandledRejection', "Promise.reject(new Error('stray'))", 'server.listen(1);'],
  ])('with a listener for %s it goes on after %s', async (event, fault, rest) => {
    const program = await running(
      `${SERVER} process.on('${event}', (error) => console.log('heard', error.message));
      reply = (req, res) => { ${fault}; res.end(String(threadId)); }; ${rest}`,
      [...LOOPBACK, '--workers', '1'],
    );
    const thread = await program.text();
    await program.printed(/heard stray/);
    expect([await program.text(), program.output]).toEqual([thread, NO_ERRORS]);
  });

  test.each([
    ['an exception', "setTimeout(() => { throw new Error('stray'); })", /stray/],
    ['an exit', 'process.exit(3)', /exited with code 3/],
    [
      'closing its server',
      "server.close(() => console.log('closed'))",
      /closed its server.*^closed$/ms,
    ],
  ])('after %s a fresh worker runs it', async (_, fault, sign) => {
    const program = await running(
      `${SERVER} server.listen(1); process.on('SIGUSR2', () => ${fault});`,
    );
    const thread = await program.text();
    program.child.kill('SIGUSR2');
    await program.printed(sign);
    await until(async () => (await program.text()) !== thread);
  });
});

test('a signal has its usual effect again once the program has stopped listening for it', async () => {
  const program = await running(`${SERVER} server.listen(1);
    process.once('SIGUSR2', (signal) => process.kill(process.pid, signal));`);
  program.child.kill('SIGUSR2');
  await program.exited;
  expect(program.child.signalCode).toBe('SIGUSR2');
});

describe('its end', () => {
  test('SIGTERM ends a program that has yet to listen', async () => {
    const program = run("console.log('waiting'); setInterval(() => {}, 1000);");
    await program.printed(/^waiting$/m);
    program.child.kill('SIGTERM');
    expect(await program.exited).toBe(0);
  });

  test.each([
    ['exits at once', 'process.exit(1)', ''],
    [
      'exits once its server has closed',
      "server.close(() => { console.log('closed'); process.exit(0); })",
      'closed',
    ],
    ['runs out of work', "server.close(() => setTimeout(console.log, 30, 'closed'))", 'closed'],
    ['signals itself', "process.kill(process.pid, 'SIGTERM')", ''],
  ])(
    'a SIGTERM listener that %s loses no request, in a reload or a quit',
    async (_, hook, last) => {
      const program = await running(
        `${HOLDING} process.once('SIGTERM', (signal) => { console.log(signal); ${hook}; });`,
      );
      const lines = () => program.output.match(/^\w+$/gm) ?? [];
      const expected = [];
      for (const signal of ['SIGHUP', 'SIGTERM']) {
        const finish = await hold(program);
        program.child.kill(signal);
        expected.push('SIGTERM');
        await until(() => lines().length >= expected.length);
        if (signal === 'SIGHUP') expect(await program.text()).toMatch(/^\d+$/);
        expect(lines()).toEqual(expected);
        expect(await finish()).toBe(200);
        if (last) expected.push(last);
        await until(() => lines().length >= expected.length);
      }
      expect([await program.exited, lines(), program.output]).toEqual([0, expected, NO_ERRORS]);
    },
  );

  test('Ctrl-C is a SIGINT to a program that listens for one', async () => {
    const program = await running(
      `${HOLDING} for (const name of ['SIGINT', 'SIGTERM']) process.on(name, (it) => console.log(it));
      process.on('exit', () => console.log('exit'));`,
    );
    program.child.kill('SIGINT');
    expect(await program.exited).toBe(0);
    expect(program.output.match(/^\w+$/gm)).toEqual(['SIGINT', 'exit']);
  });

  test('its hook can end a reply that would go on for ever', async () => {
    const program = await running(`${SERVER} server.listen(1);
      reply = (req, res) => { res.write('first '); process.on('SIGTERM', () => res.end('last')); };`);
    const reply = await program.get();
    await program.reload();
    expect(await reply.text()).toBe('first last');
  });
});
