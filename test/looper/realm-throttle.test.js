import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { RealmHandler } from 'behttp';
import { expect, test } from 'vitest';
import { Guesses } from '../../src/builtin/realm/guesses.ts';
import { WhoAmI } from '../fixtures/whoami.js';
import { basic } from '../support/basic.js';
import { scratch } from '../support/scratch.js';
import { serve } from '../support/serve.js';

const HASH = `{SHA}${createHash('sha1').update('right').digest('base64')}`;
const HOUR = 3_600_000;
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));
const countOf = (statuses, wanted) => statuses.filter((status) => status === wanted).length;

async function guard(throttle, workers = 0) {
  const htpasswd = join(scratch({ users: `ada:${HASH}\nbob:${HASH}\n` }), 'users');
  const realm = new RealmHandler({ htpasswd, throttle, handler: new WhoAmI() });
  const site = await serve(realm, { workers, trustProxy: ['127.0.0.1'], acceptanceCount: 200 });
  const ask = (user, pass, from = '192.0.2.1') =>
    site.ask('/', { ...basic(user, pass), 'X-Forwarded-For': from });
  return { ...site, ask, status: async (...given) => (await ask(...given)).status };
}

test('a burst of guesses over two workers gets five answers, also across a reload', async () => {
  const { status, ask, listener } = await guard({ interval: HOUR }, 2);
  expect(countOf(await times(30, () => status('ada', 'right')), 200)).toBe(30);
  const statuses = await times(30, (n) => status('ada', `guess ${n}`));
  expect([countOf(statuses, 401), countOf(statuses, 429)]).toEqual([5, 25]);
  await listener.Reload();
  const refused = await ask('ada', 'right');
  expect(refused.status).toBe(429);
  expect(Number(refused.headers['retry-after'])).toBeGreaterThan(3000);
  expect([await status('bob', 'right'), await status('ada', 'right', '192.0.2.2')]).toEqual([
    200, 200,
  ]);
});

test("a user's own requests win a guesser nothing, and the same guess counts each time", async () => {
  const { status } = await guard({ attempts: 2, interval: HOUR });
  const statuses = [];
  for (const pass of ['wrong', 'right', 'right', 'wrong', 'wrong'])
    statuses.push(await status('ada', pass));
  expect(statuses).toEqual([401, 200, 200, 401, 429]);
});

test('many addresses cannot keep a user out of a familiar one', async () => {
  const { status } = await guard({ attempts: 1, interval: HOUR });
  expect(await status('ada', 'right')).toBe(200);
  expect(countOf(await times(10, (n) => status('ada', 'wrong', `198.51.100.${n}`)), 401)).toBe(4);
  expect(await status('ada', 'right')).toBe(200);
});

test('one IPv6 network is one address, whatever names it tries', async () => {
  const { status } = await guard({ attempts: 1, interval: HOUR });
  expect(countOf(await times(10, (n) => status(`u${n}`, 'wrong', `2001:db8::${n}:1`)), 401)).toBe(
    4,
  );
  expect(await status('ada', 'right', '2001:DB8:0:0:1::')).toBe(429);
  expect(await status('ada', 'right', '2001:db8:0:1::')).toBe(200);
});

test('a wait ends, however often it is run into', async () => {
  const { status } = await guard({ attempts: 1, interval: 200 });
  await expect.poll(() => status('ada', 'wrong'), { interval: 1, timeout: 20_000 }).toBe(429);
  await expect.poll(() => status('ada', 'right'), { interval: 5, timeout: 20_000 }).toBe(200);
});

test('only the most recent allowances are kept', () => {
  const guesses = new Guesses();
  const begin = (n, digest) =>
    guesses.Begin({ source: `s${n}`, user: `u${n}`, digest, attempts: 1, interval: HOUR });
  for (let n = 0; n < 20_000; n++) begin(n, 'one');
  expect(begin(19_999, 'two')).toBeGreaterThan(0);
  expect(begin(0, 'two')).toBe(0);
});

test('a password that is being checked passes free, until a guess beside it is refused', () => {
  const guesses = new Guesses();
  const begin = (digest) =>
    guesses.Begin({ source: 's', user: 'u', digest, attempts: 1, interval: HOUR }) === 0;
  expect(['right', 'right', 'wrong', 'right'].map(begin)).toEqual([true, true, false, false]);
});

test('wrong settings are refused by name', () => {
  const make = (throttle) => () =>
    new RealmHandler({ htpasswd: 'users', throttle, handler: new WhoAmI() });
  expect(make({ attempts: 0 })).toThrow('"throttle.attempts" must be');
  expect(make({ delay: 1 })).toThrow('no option "throttle.delay"');
  expect(make('yes')).toThrow('"throttle" must be');
});
