// `npm start`: the behttp command, on the sample site unless a folder is named.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

// npm runs scripts in the package's folder, but paths are meant from where it was called.
process.chdir(process.env.INIT_CWD ?? '.');

const args = process.argv.slice(2);
const mayBeValue = (at) => /^-[^=]+$/.test(args[at - 1] ?? '') && !existsSync(`${args[at]}/`);
const namesFolder = args.some((arg, at) => !arg.startsWith('-') && !mayBeValue(at));
if (!namesFolder) {
  process.argv.splice(
    2,
    0,
    fileURLToPath(new URL('../examples/site', import.meta.url)),
    '--listing',
  );
}

// This process is the command, and must quit as that does when npm's shell is killed.
if (process.env.npm_lifecycle_event === 'start') process.env.npm_lifecycle_script = 'behttp';

await import('../dist/cli.js');
