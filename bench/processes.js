// Starting servers, and reading what they use.
import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { availableParallelism, devNull } from 'node:os';
import { delimiter } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ask } from './ask.js';
import { nginxArguments } from './servers/nginx.js';
import { HOST } from './servers/work.js';

export const here = (path) => fileURLToPath(new URL(path, import.meta.url));

process.env.PATH = [process.env.PATH, here('node_modules/.bin'), '/usr/sbin'].join(delimiter);

// A system's TLS settings may prefer a slow curve. OpenSSL's own prefer X25519, as browsers do.
process.env.OPENSSL_CONF = devNull;

export const isInstalled = (command) =>
  !spawnSync(command, ['--version'], { stdio: 'ignore' }).error;

export const CAN_PIN = availableParallelism() >= 2 && isInstalled('taskset');
const HAS_PROC = existsSync('/proc/self/stat');
const MICROSECONDS_PER_TICK = 10_000;

/** A command line that runs on one core, if a core is given and the system can arrange it. */
function pinned(core, command, args) {
  return CAN_PIN && core !== undefined
    ? ['taskset', ['-c', `${core}`, command, ...args]]
    : [command, args];
}

/** Runs a program to its end, and resolves to its output. */
export async function output(core, command, args) {
  const options = { timeout: 120_000 };
  return (await promisify(execFile)(...pinned(core, command, args), options)).stdout;
}

async function freePort() {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

function commandFor(program, env) {
  if (program === 'nginx') return ['nginx', nginxArguments(env)];
  return [program === 'bun' ? 'bun' : process.execPath, [here(`servers/${program}.js`)]];
}

/** Resolves at the server's first reply, with the time that this took as `startup`. */
export async function startServer(program, settings, core, scenario) {
  const port = await freePort();
  const env = { ...process.env, NODE_ENV: 'production', ...settings, PORT: port };
  const url = `${env.TLS ? 'https' : 'http'}://${HOST}:${port}`;
  const out = env.LOG ? openSync(env.LOG, 'a') : 2;
  const startedAt = performance.now();
  const child = spawn(...pinned(core, ...commandFor(program, env)), {
    env,
    stdio: ['ignore', out, 2],
  });
  if (env.LOG) closeSync(out);
  const exited = once(child, 'exit');
  const stop = () => {
    for (const pid of child.exitCode === null ? familyOf(child.pid) : [])
      process.kill(pid, 'SIGKILL');
    return exited;
  };
  while (!(await answers(url, scenario))) {
    if (child.exitCode !== null || performance.now() - startedAt > 30_000) {
      await stop();
      throw new Error(`${program} did not start`);
    }
    await delay(3);
  }
  return {
    url,
    log: env.LOG,
    startup: performance.now() - startedAt,
    stop,
    usage: () => usageOf(child.pid),
  };
}

function answers(url, { path = '/', ...request }) {
  return ask(url + path, request).then(
    () => true,
    () => false,
  );
}

/** The fields of /proc/PID/stat that follow the program's name, or none if it has gone. */
function statOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  } catch {
    return [];
  }
}

function familyOf(pid) {
  const others = HAS_PROC ? readdirSync('/proc').filter((name) => /^\d+$/.test(name)) : [];
  return [pid, ...others.filter((other) => Number(statOf(other)[1]) === pid).map(Number)];
}

/** CPU time in microseconds and resident memory in bytes, of a process and its children. */
function usageOf(pid) {
  if (!HAS_PROC) return { cpu: Number.NaN, memory: Number.NaN };
  const usage = { cpu: 0, memory: 0 };
  for (const member of familyOf(pid)) {
    const stat = statOf(member);
    usage.cpu += (Number(stat[11]) + Number(stat[12])) * MICROSECONDS_PER_TICK;
    usage.memory += /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${member}/status`, 'utf8'))[1] * 1024;
  }
  return usage;
}
