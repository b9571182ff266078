import { expect, test } from 'vitest';
import { parseHTTPDate } from '../../src/wire/dates.ts';

test.each([
  'Thu, 05 Mar 2015 08:09:10 GMT',
  'Thursday, 05-Mar-15 08:09:10 GMT',
  'Thu Mar  5 08:09:10 2015',
  'THU, 05 mar 2015 08:09:10 gmt',
])('%s is a date', (text) => {
  expect(parseHTTPDate(text)).toBe(Date.UTC(2015, 2, 5, 8, 9, 10));
});

test.each([
  undefined,
  '0',
  '3600',
  '2015-03-05T08:09:10Z',
  'Thu, 05 Mar 2015 08:09:10 UTC',
  'Thu, 05 Mar 2015 08:09:10',
  'Thu, 5 Mar 2015 08:09:10 GMT',
  'Thu, 05 Mar 15 08:09:10 GMT',
  'Thu, 05 Mar 2015 24:09:10 GMT',
  'Mon, 30 Feb 2015 08:09:10 GMT',
])('%s is none', (text) => {
  expect(parseHTTPDate(text)).toBeNaN();
});

test('a year of two digits is at most 50 years ahead', () => {
  const now = new Date().getUTCFullYear();
  const read = (year) => parseHTTPDate(`Monday, 01-Jan-${String(year).slice(2)} 00:00:00 GMT`);
  expect([read(now + 50), read(now + 51)]).toEqual([Date.UTC(now + 50), Date.UTC(now - 49)]);
});
