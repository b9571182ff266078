#!/usr/bin/env node
// The `behttp` command. Each subcommand loads only what it needs.
import { codeOf, toError } from '../utils/errors.ts';
import { printable } from './printable.ts';

const USAGE_MISTAKE = 2;

async function main(argv: string[]): Promise<number> {
  const [first, ...rest] = argv;
  if (first === 'get') return (await import('./get/get.ts')).get(rest);
  if (first === 'load') return (await import('./load.ts')).load(rest);
  return (await import('./serve.ts')).serve(argv);
}

function report(thrown: unknown): number {
  process.stderr.write(`behttp: ${printable(toError(thrown).message.replace(/\s*\n\s*/g, ' '))}\n`);
  return codeOf(thrown) === 'BEHTTP_INVALID_ARGUMENT' ? USAGE_MISTAKE : 1;
}

process.exitCode = await main(process.argv.slice(2)).catch(report);
// With `--workers 0`, an app's own timers and pools would keep the process alive.
for (const stream of [process.stdout, process.stderr]) {
  if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve));
}
process.exit();
