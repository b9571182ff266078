// npm run bench -- [SCENARIO… | deployed] [--rounds N] [--seconds N] [--only NAME,NAME] [--together] [--write]
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { availableParallelism, cpus, tmpdir, type } from 'node:os';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { certificate } from '../test/support/certificates.js';
import { HAS_WRK } from './generators.js';
import { measure } from './measure.js';
import { CAN_PIN, here, isInstalled } from './processes.js';
import { chart, details, summary } from './report.js';
import { DEPLOYED, QUOTED, SCENARIOS } from './scenarios.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string' },
    seconds: { type: 'string', default: '2' },
    only: { type: 'string' },
    together: { type: 'boolean' },
    write: { type: 'boolean' },
  },
});
const seconds = Number(values.seconds);
/** The figures that are quoted get more, since one round in three or four is far off. */
const roundsOf = (name) => Number(values.rounds ?? (QUOTED.includes(name) ? 11 : 5));
const asked = positionals.flatMap((name) => (name === 'deployed' ? Object.keys(DEPLOYED) : name));
const names = asked.length > 0 ? asked : Object.keys(SCENARIOS);
const roundCounts = [...new Set(names.map(roundsOf))];

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function installPeers() {
  if (existsSync(here('node_modules/@fastify/http-proxy'))) return;
  const options = { cwd: here('.'), stdio: ['ignore', 2, 2], shell: process.platform === 'win32' };
  if (spawnSync('npm', ['ci', '--no-audit', '--no-fund'], options).status !== 0)
    refuse('The peers could not be installed.');
}

function isWanted({ name, program }, index) {
  const words = values.only?.toLowerCase().split(',') ?? [''];
  if (index > 0 && !words.some((word) => name.toLowerCase().includes(word))) return false;
  return (program !== 'nginx' && program !== 'bun') || isInstalled(program);
}

function describeRun() {
  const version = (name) => JSON.parse(readFileSync(here(`${name}/package.json`))).version;
  const own = ['fastify', 'hono', '@hono/node-server', 'express'].map(
    (name) => `${name} ${version(`../node_modules/${name}`)}`,
  );
  const peers = ['@fastify/http-proxy', 'sirv', 'undici', 'bun'].map(
    (name) => `${name} ${version(`node_modules/${name}`)}`,
  );
  const nginx = /nginx\/(\S+)/.exec(spawnSync('nginx', ['-v']).stderr)?.[1];
  return (
    `Node ${process.versions.node} on ${type()}, ${availableParallelism()} cores of ${cpus()[0].model.trim()}` +
    `${CAN_PIN ? '' : ', not pinned'}. ${roundCounts.join(' or ')} rounds of ${seconds} s with ${HAS_WRK ? 'wrk' : 'autocannon'}.\n` +
    `Peers: ${[...own, ...peers, nginx ? `nginx ${nginx}` : 'no nginx'].join(', ')}.\n`
  );
}

/** Replaces what stands between two marks of the page. */
function writeSection(name, text) {
  const page = here('../docs/performance.md');
  const marked = new RegExp(`(?<=<!-- ${name} -->\\n).*?(?=<!-- end -->)`, 's');
  const old = readFileSync(page, 'utf8');
  if (!marked.test(old)) refuse(`docs/performance.md has no mark for "${name}".`);
  writeFileSync(
    page,
    old.replace(marked, () => text),
  );
}

function writeDocs(results) {
  const deployed = results.filter(({ name }) => name in DEPLOYED);
  const node = `Node ${Number.parseInt(process.versions.node, 10)}`;
  writeSection(`summary, ${node}`, summary(deployed));
  if (asked.length > 0) return;
  writeSection('details', `${describeRun()}\n${details(results)}`);
  writeFileSync(here('../docs/performance.svg'), chart(deployed));
}

function writeTree(root, tree = []) {
  for (const [path, content] of tree) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
}

const unknown = names.find((name) => !SCENARIOS[name]);
if (unknown)
  refuse(`There is no scenario "${unknown}". There are: ${Object.keys(SCENARIOS).join(', ')}.`);
if (![...roundCounts, seconds].every((count) => Number.isInteger(count) && count > 0))
  refuse('--rounds and --seconds take whole numbers.');
if (values.write && !['', 'deployed'].includes(positionals.join()))
  refuse('--write needs the full run, or "deployed".');
installPeers();

const root = mkdtempSync(join(tmpdir(), 'behttp-bench-'));
const results = [];
try {
  chmodSync(root, 0o755);
  const { cert, key } = certificate();
  writeTree(root, Object.entries({ 'cert.pem': cert, 'key.pem': key }));
  console.log(describeRun());
  for (const name of names) {
    const scenario = {
      ...SCENARIOS[name],
      contenders: SCENARIOS[name].contenders.filter(isWanted),
    };
    if (scenario.contenders.length === 0 || (scenario.needs && !isInstalled(scenario.needs))) {
      console.log(
        `${scenario.title}: skipped, since ${scenario.needs ?? 'nginx'} is not installed.\n`,
      );
      continue;
    }
    writeTree(root, scenario.tree);
    const rounds = roundsOf(name);
    results.push({
      name,
      scenario,
      rows: await measure(scenario, { rounds, seconds, root, together: values.together }),
    });
    console.log(details(results.slice(-1)));
    // sirv lists its whole root as it starts.
    rmSync(join(root, 'site'), { recursive: true, force: true });
  }
} finally {
  rmSync(root, { recursive: true, force: true });
}
if (values.write) writeDocs(results);
