// npm run load -- [SCENARIO…] [--short] [--handoff NAME] [--seed N]
// Each scenario is bounded, stays on loopback and checks the content of every reply.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import * as connections from './connections.js';
import * as faults from './faults.js';
import * as http2 from './http2.js';
import * as limits from './limits.js';
import * as loopers from './loopers.js';
import * as replies from './replies.js';
import { startServer } from './tools.js';
import * as transfers from './transfers.js';

const SCENARIOS = {
  ...connections,
  ...faults,
  ...http2,
  ...limits,
  ...loopers,
  ...replies,
  ...transfers,
};
const DEADLINE_MS = 300_000;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    short: { type: 'boolean' },
    handoff: { type: 'string', default: 'auto' },
    seed: { type: 'string', default: '1' },
  },
});

const seed = Number(values.seed);
if (!Number.isInteger(seed)) {
  console.error(`--seed must be a whole number, not "${values.seed}".`);
  process.exit(2);
}

async function run(scenario) {
  const root = mkdtempSync(join(tmpdir(), 'behttp-load-'));
  const servers = [];
  const start = async (options) => {
    servers.push(await startServer({ root, handoff: values.handoff, ...options }));
    return servers.at(-1);
  };
  let timer;
  const deadline = new Promise((_resolve, reject) => {
    timer = setTimeout(reject, DEADLINE_MS, new Error(`not done after ${DEADLINE_MS / 1000} s`));
  });
  try {
    return await Promise.race([scenario({ start, root, short: values.short, seed }), deadline]);
  } finally {
    clearTimeout(timer);
    for (const server of servers) server.stop();
    rmSync(root, { recursive: true, force: true });
  }
}

const names = positionals.length > 0 ? positionals : Object.keys(SCENARIOS);
const unknown = names.find((name) => !SCENARIOS[name]);
if (unknown) {
  console.error(
    `There is no scenario "${unknown}". There are: ${Object.keys(SCENARIOS).join(', ')}.`,
  );
  process.exit(2);
}

console.log(
  `Node ${process.versions.node}, handoff ${values.handoff}${values.short ? ', short form' : ''}`,
);
let failed = 0;
for (const name of names) {
  try {
    console.log(`ok      ${name}: ${await run(SCENARIOS[name])}`);
  } catch (error) {
    failed++;
    console.log(`FAILED  ${name}: ${error.message}`);
  }
}
console.log(`${names.length - failed} passed, ${failed} failed`);
process.exit(failed > 0 ? 1 : 0);
