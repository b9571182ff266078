// npm run fuzz -- [TARGET…] [--long] [--seed N]
// A find prints its shrunken input. Make that a test when you fix it.
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { properties as files } from './files.js';
import { properties as forms } from './forms.js';
import { properties as http2 } from './http2.js';
import { properties as uri } from './uri.js';
import { properties as wire } from './wire.js';

const TARGETS = { ...wire, ...http2, ...forms, ...uri, ...files };
const QUICK = { numRuns: 3000 };
const LONG = { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: 30_000 };

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { long: { type: 'boolean' }, seed: { type: 'string' } },
});
const seed = Number(values.seed ?? (values.long ? Date.now() % 2 ** 31 : 1));
const names = positionals.length > 0 ? positionals : Object.keys(TARGETS);
const unknown = names.find((name) => !TARGETS[name]);
if (unknown || !Number.isInteger(seed)) {
  console.error(
    `--seed takes a whole number, and the targets are: ${Object.keys(TARGETS).join(', ')}.`,
  );
  process.exit(2);
}

let failed = 0;
for (const name of names) {
  // An input that takes this long has hung the parser.
  const result = await fc.check(TARGETS[name], {
    seed,
    timeout: 5000,
    ...(values.long ? LONG : QUICK),
  });
  if (result.failed) failed++;
  const find = () => `${JSON.stringify(result.counterexample)}\n${result.errorInstance?.message}`;
  console.log(
    result.failed ? `FAILED  ${name}: ${find()}` : `ok      ${name}: ${result.numRuns} inputs`,
  );
}
console.log(`Seed ${seed}\n${names.length - failed} passed, ${failed} failed`);
process.exit(failed > 0 ? 1 : 0);
