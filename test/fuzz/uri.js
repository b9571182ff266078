import assert from 'node:assert/strict';
import fc from 'fast-check';
import { cleanPath, decodePath, redirectedPath, sentPath } from '../../src/handler/request/path.ts';
import { parse_URI, URI_to_string } from '../../src/utils/uri.ts';
import { soup } from './inputs.js';

const target = soup([
  '/',
  '/',
  '.',
  '..',
  'a',
  '%2e',
  '%2E',
  '%2f',
  '%25',
  '%',
  '%00',
  '%E9',
  '%ED%A0',
  '%80',
  '%C3%A9',
  '\xc3\xa9',
  '\\',
  ';',
  '?',
]).map((text) => `/${text}`);

function pathIsSettled(text, drop) {
  let clean;
  try {
    clean = cleanPath(text);
  } catch (error) {
    return assert.equal(error.code, 'BEHTTP_INVALID_PATH');
  }
  const path = decodePath(clean);
  assert.match(path, /^\//);
  assert.doesNotMatch(path, /\/\/|\/\.\.?(?:\/|$)|\0/);
  assert.equal(cleanPath(clean), clean);
  // What a mount passes on is the very tail that it cut off.
  const tail = `/${path
    .split('/')
    .slice(1 + drop)
    .join('/')}`;
  assert.equal(decodePath(redirectedPath(clean, tail)), tail);
  // What another program is given cleans to what the guards saw.
  for (const seen of [clean, redirectedPath(clean, tail)]) {
    assert.equal(cleanPath(sentPath(text, seen)), seen);
    assert.doesNotMatch(sentPath(text, seen), /^\/\//);
  }
}

function partsSurviveJoining(text) {
  const joined = URI_to_string(parse_URI(text));
  assert.equal(URI_to_string(parse_URI(joined)), joined);
  const letters = (uri) => uri.replace(/[:/@;?#]/g, '');
  assert.equal(letters(joined), letters(text));
}

export const properties = {
  // The wire parser lets no control character into a target.
  path: fc.property(
    target.filter((text) => !text.includes('\0')),
    fc.nat(3),
    pathIsSettled,
  ),
  uri: fc.property(
    soup(['http:', 'file:', '//', '/', 'a', '1', ':', '@', '[', ']', '[::1]', ';', '?', '#']),
    partsSurviveJoining,
  ),
};
