import { join } from 'node:path';
import {
  FetchHandler,
  FileHandler,
  HTTPHandler,
  MountHandler,
  NodeHandler,
  ProxyHandler,
} from 'behttp';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { serve } from '../support/serve.js';
import { httpServer } from '../support/servers.js';

const moduleOf = (text) => join(scratch({ 'app.mjs': `export default ${text}` }), 'app.mjs');

/** Each answers with the target that the program behind it got. */
const GATEWAYS = {
  async proxy() {
    const { url } = await httpServer((each, response) => response.end(each.url));
    return new ProxyHandler({ upstream: url });
  },
  node: () => new NodeHandler({ module: moduleOf('(req, res) => res.end(req.url)') }),
  fetch: () =>
    new FetchHandler({
      module: moduleOf("({ url }) => new Response(url.replace('http://test', ''))"),
      nativeObjects: true,
    }),
};

class Gate extends HTTPHandler {
  HTTPAuthenticate(path) {
    return path === null || /^\/(?:admin|café)(?:\/|$)/.test(path) ? 0 : 0x80;
  }
  MessageReceived(request) {
    return request.PassTo(this.options.inner[0]);
  }
}

describe.each(Object.keys(GATEWAYS))('%s', (kind) => {
  test.each(['', '/mount'])('gets the path as it was sent, under %j', async (base) => {
    const handler = await GATEWAYS[kind]();
    const { ask } = await serve(base ? new MountHandler({ [base]: handler }) : handler);
    for (const [target, expected = target] of [
      ['/thumb/https://example.org/a.png?b=//'],
      ['/a///b//'],
      ['/caf%E9'],
      ['/caf%c3%a9%FF//%2F'],
      ['/100%/%zz'],
      ['/a//b/../c%E9', '/a/c%E9'],
      ['/a//%2e/b', '/a/b'],
      ['//host/a//b', '/host/a//b'],
    ]) {
      expect((await ask(base + target)).text).toBe(expected);
    }
    for (const hidden of [
      '%C0%AE%C0%AE',
      '%E0%80%AF',
      '%u002e',
      '%2%65%2%65',
      '%%32e',
      '%E9%00',
      '%E9%2F..',
    ]) {
      expect((await ask(`${base}/${hidden}/a`)).status, hidden).toBe(400);
    }
  });

  test('finds no guarded path in one that was admitted', async () => {
    const { ask } = await serve(new Gate({ inner: [await GATEWAYS[kind]()] }));
    for (const path of ['/caf%E9', '/caf%C3%A9/%FF', '//admin//%']) {
      expect((await ask(path)).status, path).toBe(401);
    }
    const pieces = fc.constantFrom(
      'admin',
      '%61dmin',
      'x',
      '/',
      '//',
      '..',
      '%2e',
      '%',
      '%E9',
      '%2F',
    );
    const property = fc.asyncProperty(fc.array(pieces, { maxLength: 6 }), async (tokens) => {
      const { status, text } = await ask(`/${tokens.join('')}`);
      if (status !== 200) return void expect([400, 401]).toContain(status);
      for (const reading of [text, unescape(text).replace(/\/+/g, '/')]) {
        expect(new URL(reading, 'http://test').href).not.toMatch(
          /^http:..(?!test\/)|^http:..test\/admin(\/|$)/,
        );
      }
    });
    await fc.assert(property, { numRuns: 150 });
  });
});

test('the guards are asked about a path as servers in Java and on Windows read it', async () => {
  const { ask } = await serve(new Gate({ inner: [await GATEWAYS.proxy()] }));
  for (const path of ['/admin;a=b/x', '/;/admin', '/admin\\x', '/admin%5Cx']) {
    expect((await ask(path)).status, path).toBe(401);
  }
  expect((await ask('/.;/admin')).status).toBe(400);
  expect((await ask('/open;jsessionid=1')).text).toBe('/open;jsessionid=1');
});

test('beside a gateway, other handlers refuse a broken escape', async () => {
  class Routed extends HTTPHandler {
    static {
      this.Route('GET', '/*', 'Pass');
    }
    Pass(request) {
      return request.PassTo(this.options.site);
    }
  }
  const files = new FileHandler({ root: scratch({ café: 'text' }) });
  const site = new MountHandler({ '/up': await GATEWAYS.proxy(), '/': files });
  const { ask } = await serve(new Routed({ site }));
  expect([(await ask('/caf%E9')).status, (await ask('/up/caf%E9')).text]).toEqual([400, '/caf%E9']);
});
