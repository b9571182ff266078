// A file's path says which thread runs it and what it may import: see docs/architecture.md.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';
import { expect, test } from 'vitest';
import { ROOT } from './support/programs.js';

const IMPORT = /(?:^(?:import|export) (type )?[^;']*?from |\bimport\()'([^']+)'/gm;

const files = readdirSync(`${ROOT}/src`, { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => name.replaceAll('\\', '/'));

const imports = files.flatMap((from) =>
  [...readFileSync(`${ROOT}/src/${from}`, 'utf8').matchAll(IMPORT)].map(([text, type, name]) => ({
    from,
    to: name.startsWith('.') ? join(dirname(from), name) : name,
    isType: type !== undefined,
    isLazy: text.startsWith('import('),
  })),
);
const values = imports.filter(({ isType }) => !isType);

const between = (list, from, to) =>
  list
    .filter((each) => from.test(each.from) && to.test(each.to))
    .map((each) => `${each.from} imports ${each.to}`);

const FLOORS = {
  utils: [],
  wire: ['utils'],
  handler: ['utils', 'wire'],
  client: ['utils', 'wire'],
  looper: ['utils', 'handler'],
  listener: ['utils', 'wire', 'handler', 'looper'],
  builtin: ['utils', 'wire', 'handler', 'client', 'looper', 'listener'],
  testing: ['utils', 'handler', 'client', 'looper', 'listener'],
  cli: ['utils', 'wire', 'handler', 'client', 'looper', 'listener', 'builtin'],
};

test('each floor imports only those below it', () => {
  const floorOf = (path) => path.split('/')[0];
  const wrong = imports.filter(({ from, to }) => {
    if (from === 'index.ts' || !files.includes(to) || floorOf(from) === floorOf(to)) return false;
    return !FLOORS[floorOf(from)].includes(floorOf(to));
  });
  expect(imports.length).toBeGreaterThan(files.length);
  expect(between(wrong, /./, /./)).toEqual([]);
});

test('the handler layer knows no protocol, and the wire core no socket or thread', () => {
  expect(between(imports, /^handler\//, /^wire\/http[12]\//)).toEqual([]);
  expect(between(imports, /^wire\/http[12]\//, /^node:(?!buffer)|^utils\/(turn|clock)/)).toEqual(
    [],
  );
});

test("the listener's thread and a worker's share only what is meant for both", () => {
  const listeners = /^listener\/(accept|pool)\//;
  const workers = /^listener\/(worker|http[12])\//;
  const both = /^listener\/(handoff|template|common)\//;
  expect(between(values, workers, listeners)).toEqual([]);
  expect(between(values, both, listeners)).toEqual([]);
  expect(between(values, both, workers)).toEqual([]);
  // With `workers: 0` they are one thread.
  expect(between(values, listeners, workers)).toEqual([
    'listener/pool/local-worker.ts imports listener/worker/thread-server.ts',
  ]);
});

test('HTTP/2 is loaded only on demand', () => {
  const eager = values.filter(({ isLazy }) => !isLazy);
  expect(between(eager, /^(?!.*http2\/)/, /http2\//)).toEqual([]);
});

/** The files that lead back to `start` and that it leads to. */
function circleOf(start) {
  const reach = (from, to) => {
    const seen = new Set([start]);
    for (const file of seen)
      for (const each of imports) if (each[from] === file) seen.add(each[to]);
    return seen;
  };
  const users = reach('to', 'from');
  return [...reach('from', 'to')].filter((file) => users.has(file)).sort();
}

test('the circles of the handler layer and the client, types included, do not grow', () => {
  const inCircles = (floor) =>
    files.filter((file) => file.startsWith(floor) && circleOf(file).length > 1).sort();
  // A handler takes a request, which can be passed to a handler.
  expect(inCircles('handler/')).toEqual([
    'handler/authentication.ts',
    'handler/copies.ts',
    'handler/exchange.ts',
    'handler/handler.ts',
    'handler/request/request.ts',
    'handler/routes/declarations.ts',
    'handler/routes/run.ts',
    'handler/routes/table.ts',
  ]);
  // Their public types name one another.
  expect(inCircles('client/')).toEqual([
    'client/options.ts',
    'client/request/request.ts',
    'client/request/response.ts',
  ]);
});
