import { expect, test } from 'vitest';
import { runExample } from '../support/examples.js';

test('sessions logs in, counts visits on every connection, logs out, and limits logins', async () => {
  const url = await runExample('sessions');
  const login = (password, user = 'ada') => {
    const headers = { 'Content-Type': 'application/json', Connection: 'close' };
    return fetch(`${url}login`, {
      method: 'POST',
      headers,
      body: JSON.stringify({ user, password }),
    });
  };
  expect((await login('secret', 'eve')).status).toBe(403);
  const [cookie] = (await login('secret')).headers.get('set-cookie').split(';');
  const me = (headers = { cookie }) => fetch(`${url}me`, { headers });
  const visits = await Promise.all(
    [1, 2, 3, 4, 5, 6].map(async () => (await (await me()).json()).visits),
  );
  expect(visits.sort()).toEqual([1, 2, 3, 4, 5, 6]);
  expect([(await me({})).status, (await me({ cookie: 'session=x' })).status]).toEqual([403, 403]);
  await fetch(`${url}logout`, { method: 'POST', headers: { cookie } });
  expect((await me()).status).toBe(403);

  const guesses = await Promise.all([1, 2, 3, 4, 5].map((n) => login(`guess ${n}`)));
  expect(guesses.map(({ status }) => status).sort()).toEqual([403, 403, 403, 429, 429]);
});
