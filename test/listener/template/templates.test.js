import { HTTPHandler, HTTPListener } from 'behttp';
import { describe, expect, test } from 'vitest';
import { InTestFile } from '../../fixtures/needs-vitest.js';
import { Probe } from '../../fixtures/probe.js';
import { Classic, declaredLate, Hooked, Inspector, namesakes } from '../../fixtures/templates.js';
import { Typed } from '../../fixtures/typed.ts';
import { serve } from '../../support/serve.js';

const inWorker = (handler) => serve(handler, { workers: 1 });
const failure = (code, message) => ({ code, message: expect.stringMatching(message) });

describe('a template reaches a worker', () => {
  test('with its URLs, Buffers, shared memory, cycles and nested handlers', async () => {
    const shared = new Int32Array(new SharedArrayBuffer(4));
    const inner = new Probe({ name: 'inner' });
    const map = new Map([[1, new URL('http://h:81')]]);
    const options = {
      url: new URL('file:///a'),
      bytes: Buffer.from('hi'),
      shared,
      nested: [inner],
      again: inner,
      map,
    };
    options.self = options;
    const { ask } = await inWorker(new Inspector(options));
    expect((await ask()).text).toBe('["/a","hi","81",true,true]');
    expect(shared[0]).toBe(1);
    expect(JSON.parse((await ask('/nested')).text).name).toBe('inner');
  });

  test('by its fields, if it overrides NewCopy', async () => {
    expect((await (await inWorker(new Classic('Hello', 'world'))).ask()).text).toBe('Hello, world');
  });

  test('when its class has a namesake', async () => {
    expect((await (await inWorker(new namesakes[1]())).ask()).text).toBe('second');
  });

  test('from TypeScript, under vitest', async () => {
    expect((await (await inWorker(new Typed({ name: 'sea' }))).ask()).text).toBe('sea is calm');
  });
});

describe('what cannot work fails in Run', () => {
  class Unregistered extends Probe {}
  class Secretive extends HTTPHandler {
    static {
      this.Register(import.meta.url);
    }
    #secret = 1;
    NewCopy() {
      return new Secretive(this.#secret);
    }
  }

  test.each([
    [
      new Unregistered(),
      'BEHTTP_NOT_REGISTERED',
      /Unregistered.*this\.Register\(import\.meta\.url\)/,
    ],
    [new Probe({ inner: new Unregistered() }), 'BEHTTP_NOT_REGISTERED', /Unregistered/],
    [
      new Probe({ a: [{ callback() {} }] }),
      'BEHTTP_NOT_CLONEABLE',
      /Probe's options\.a\["0"\]\.callback is a function.*ThreadStarted/,
    ],
    [
      new Probe({ db: new (class Database {})() }),
      'BEHTTP_NOT_CLONEABLE',
      /options\.db is an instance of Database/,
    ],
    [new Classic(() => {}), 'BEHTTP_NOT_CLONEABLE', /Classic\.greeting is a function/],
    [new Secretive(), 'BEHTTP_NOT_CLONEABLE', /Secretive.*#secret/],
    [new InTestFile(), 'BEHTTP_LOAD_FAILED', /module of its own/],
    [new (declaredLate())(), 'BEHTTP_LOAD_FAILED', /does not register.*top level/],
    [new Hooked({ failIn: 'started' }), 'BEHTTP_LOAD_FAILED', /started broke/],
  ])('%# %o: %s', async (handler, code, message) => {
    const listener = new HTTPListener(handler, {
      host: '127.0.0.1',
      port: 0,
      workers: 2,
      logger: false,
    });
    await expect(listener.Run()).rejects.toMatchObject(failure(code, message));
    expect(listener.Stats()).toMatchObject({ state: 'stopped', workers: [] });
  });

  class Field extends HTTPHandler {
    constructor(greeting = 'hi') {
      super();
      this.greeting = greeting;
    }
  }
  class Private extends HTTPHandler {
    #step;
    constructor(step = 1) {
      super();
      this.#step = step;
    }
    get step() {
      return this.#step;
    }
  }
  class Wrapped extends HTTPHandler {
    constructor(root) {
      super({ root });
    }
  }
  class Two extends HTTPHandler {
    constructor(options, _more) {
      super(options);
    }
  }

  test.each([
    [new Field('hello'), /new Field.*"greeting".*NewCopy/],
    [new Private(2), /does not reach super/],
    [new Wrapped('.'), /"options"/],
    [new Two({}, 1), /more than one argument/],
    [Object.assign(new Probe(), { realm: 'set afterwards' }), /"realm"/],
  ])('constructor arguments that would be lost: %o', async (handler, message) => {
    await expect(serve(handler)).rejects.toMatchObject(failure('BEHTTP_ARGUMENTS_LOST', message));
  });

  test('but an optional or defaulted options argument is fine', async () => {
    class Defaulted extends Probe {
      constructor(options) {
        super(options && { port: 1, ...options });
      }
    }
    for (const handler of [new Defaulted(), new Defaulted({ name: 'x' })]) {
      expect((await (await serve(handler)).ask()).status).toBe(200);
    }
  });
});

describe.each([0, 1])('hooks, with %i workers', (workers) => {
  test('run once each, in order and awaited, nested handlers included', async () => {
    const server = await serve(
      new Hooked({ name: 'outer', inner: new Hooked({ name: 'inner' }) }),
      { workers },
    );
    const client = await server.open();
    await client.ask();
    await client.ask();
    await server.listener.Quit();
    expect(server.records.map(({ msg }) => msg)).toEqual([
      'inner started',
      'outer started',
      'outer opened 127.0.0.1',
      'outer received',
      'inner opened 127.0.0.1',
      'inner received',
      'outer received',
      'inner received',
      'inner closed undefined',
      'outer closed undefined',
      'outer quitting',
      'inner quitting',
    ]);
  });

  test('a failed ConnectionOpened keeps requests from that copy', async () => {
    const server = await serve(new Hooked({ name: 'h', failIn: 'opened 127.0.0.1' }), { workers });
    expect(await server.ask()).toMatchObject({ status: 500, headers: { connection: 'close' } });
    await server.logged(/opened 127.0.0.1 broke/);
    expect(server.records.map(({ msg }) => msg)).not.toContain('h received');
  });

  test.each(['closed undefined', 'quitting'])(
    'a failure in "%s" is logged and stops nothing',
    async (failIn) => {
      const server = await serve(new Hooked({ name: 'h', failIn }), { workers });
      await server.ask();
      await server.listener.Quit();
      expect(server.records.filter(({ level }) => level === 50)).toMatchObject([
        { err: { message: `${failIn} broke` } },
      ]);
    },
  );
});
