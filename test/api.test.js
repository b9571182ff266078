// What programs are written against. A difference from api.txt is a change to the public API:
// if it only adds, record it with `npm test -- --update`.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as behttp from 'behttp';
import { expect, test } from 'vitest';
import { ROOT } from './support/programs.js';

const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true }).filter((name) => name.endsWith(ending));
const codesIn = (text) => [...new Set(text.match(/BEHTTP_[A-Z_]+/g))].sort();

const exported = [
  ...read('dist/types/index.d.ts').matchAll(/export (type )?\{(.*?)\} from '(.*?)'/gs),
]
  .flatMap(([, onlyTypes, list, file]) =>
    list.match(/\w[\w ]*\w/g).map((item) => ({
      name: item.replace('type ', ''),
      isType: Boolean(onlyTypes) || item.startsWith('type '),
      file: file.replace(/\.[jt]s$/, '.d.ts'),
    })),
  )
  .sort((one, other) => (one.name < other.name ? -1 : 1));

/** Not exported, but exported interfaces extend them. */
const BASES = [
  { name: 'Certificate', file: 'listener/accept/certificates.d.ts' },
  { name: 'SharedOptions', file: 'client/options.d.ts' },
  { name: 'WireLimits', file: 'wire/message.d.ts' },
];

function declarationOf({ name, file }) {
  const text = read('dist/types', file).replace(/^ *\/\*\*.*?\*\/\n/gms, '');
  const start = new RegExp(`^(?:export )?(?:declare )?(?:abstract )?\\w+ ${name}\\b`);
  const found = text.split(/^(?=\w)/m).filter((statement) => start.test(statement));
  expect(found, name).not.toEqual([]);
  return found.join('').replace(/^ *#private;\n/gm, '');
}

test('the exported names and their types are those on record', async () => {
  await expect([...exported, ...BASES].map(declarationOf).join('\n')).toMatchFileSnapshot(
    'api.txt',
  );
});

test('what is declared is what the package exports', () => {
  const values = exported.filter(({ isType }) => !isType).map(({ name }) => name);
  expect(Object.keys(behttp).sort()).toEqual(values);
});

test('the manual names every exported class and function', () => {
  const manual = filesIn('docs', '.md')
    .map((name) => read('docs', name))
    .join();
  const missing = Object.keys(behttp).filter((name) => !new RegExp(`\\b${name}\\b`).test(manual));
  expect(missing).toEqual([]);
});

test('the catalogue, the source and the manual have the same error codes', () => {
  const sources = filesIn('src', '.ts').filter((name) => !name.endsWith('codes.ts'));
  const catalogue = codesIn(read('src/utils/codes.ts'));
  expect(codesIn(sources.map((name) => read('src', name)).join())).toEqual(catalogue);
  expect(codesIn(read('docs/errors.md'))).toEqual(catalogue);
});
