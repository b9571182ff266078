// Runs one scenario: all contenders in each round, so that the machine's moods hit them alike.
import { once } from 'node:events';
import { createReadStream, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { ask } from './ask.js';
import { autocannon, HAS_WRK, wrk } from './generators.js';
import { here, output, startServer } from './processes.js';

const SERVER_CORE = 0;
const LOAD_CORE = 1;
const WARM_UP_SECONDS = 2;
const FIGURES = ['rate', 'cpu', 'p99', 'memory', 'cost'];

export function median(values) {
  const sorted = values.toSorted((one, other) => one - other);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Resolves to a row for each contender: its medians, and its cost over behttp's. */
export async function measure(scenario, { rounds, seconds, root, together }) {
  const { contenders, kind = 'server', warmUp = WARM_UP_SECONDS } = scenario;
  const running = [];
  const behind =
    scenario.app === 'proxy' && (await startServer('nginx', { ROOT: root }, LOAD_CORE, {}));
  const start = ({ name, program, settings }) =>
    startServer(
      program,
      {
        APP: scenario.app,
        ROOT: root,
        ...(behind && { UPSTREAM: behind.url }),
        ...(scenario.logs && { LOG: join(root, `${name}.log`) }),
        ...scenario.settings,
        ...settings,
      },
      scenario.allCores ? undefined : SERVER_CORE,
      scenario,
    );
  const isFresh = kind === 'startup' || kind === 'idle';
  const samples = contenders.map(() => []);
  try {
    for (const contender of isFresh ? [] : contenders) {
      running.push(await start(contender));
      await checkReply(running.at(-1), scenario, contender.name);
      if (kind === 'server') await sampleServer(running.at(-1), scenario, contender, warmUp);
    }
    const sample = async (index) => {
      const server = running[index] ?? (await start(contenders[index]));
      try {
        samples[index].push(await SAMPLERS[kind](server, scenario, contenders[index], seconds));
      } finally {
        if (isFresh) await server.stop();
      }
    };
    for (let round = 0; round < rounds * (kind === 'startup' ? 3 : 1); round++) {
      const order = contenders.map((_, turn) => (turn + round) % contenders.length);
      if (together) await Promise.all(order.map(sample));
      else for (const index of order) await sample(index);
    }
    for (const server of running) if (server.log) await checkLog(server);
  } finally {
    await Promise.all([...running, ...(behind ? [behind] : [])].map((server) => server.stop()));
  }
  return contenders.map(({ name }, index) => summarise(name, samples[index], samples[0]));
}

function summarise(name, samples, ours) {
  const medianOf = (key) => median(samples.map((sample) => sample[key] ?? Number.NaN));
  const ratios = samples.map(({ cost }, round) => cost / ours[round].cost);
  return {
    name,
    ...Object.fromEntries(FIGURES.map((key) => [key, medianOf(key)])),
    ratio: median(ratios),
    range: [Math.min(...ratios), Math.max(...ratios)],
  };
}

async function checkReply({ url }, { path = '/', expected, ...request }, name) {
  const { status, body } = await ask(url + path, request);
  if (status !== 200 || !body.equals(Buffer.from(expected))) {
    throw new Error(`${name} gave a wrong reply`);
  }
}

/** A server that drops records would look cheaper than it is. */
async function checkLog({ log, requests }) {
  await delay(500);
  let lines = 0;
  for await (const piece of createReadStream(log)) {
    for (let at = piece.indexOf(10); at !== -1; at = piece.indexOf(10, at + 1)) lines++;
  }
  rmSync(log);
  if (lines < requests) throw new Error(`${log} has ${lines} lines for ${requests} requests`);
}

async function sampleServer(server, scenario, contender, seconds) {
  const { generator = HAS_WRK ? wrk : autocannon, closesUnannounced } = {
    ...scenario,
    ...contender,
  };
  const before = server.usage();
  const result = await generator(
    server.url + (scenario.path ?? '/'),
    { connections: 64, ...scenario, closesUnannounced },
    seconds,
    scenario.allCores ? undefined : LOAD_CORE,
  );
  if (result.failures > 0) throw new Error(`${contender.name} failed ${result.failures} requests`);
  server.requests = (server.requests ?? 0) + result.requests;
  const { cpu: spent, memory } = server.usage();
  const [rate, cpu] = [result.requests / result.seconds, (spent - before.cpu) / result.requests];
  const byRate = scenario.byRate || Number.isNaN(cpu);
  return { rate, cpu, p99: result.p99, memory, cost: byRate ? 1 / rate : cpu };
}

async function sampleClient({ url }, _scenario, { name }, seconds) {
  const args = [here('clients.js'), name, url, `${seconds}`];
  const sample = JSON.parse(await output(LOAD_CORE, process.execPath, args));
  return { ...sample, cost: sample.cpu };
}

/** What each connection adds to the resident memory of a process that has answered one request. */
async function sampleIdle({ url, usage }, { connections }) {
  const { hostname, port } = new URL(url);
  const sockets = [];
  const open = async () => {
    const socket = connect(port, hostname);
    sockets.push(socket);
    socket.write('GET / HTTP/1.1\r\nHost: bench\r\n\r\n');
    await once(socket, 'data');
  };
  await delay(1000);
  const before = usage().memory;
  try {
    while (sockets.length < connections) await Promise.all(Array.from({ length: 100 }, open));
    await delay(1000);
    if (sockets.some((socket) => socket.readableEnded))
      throw new Error('An idle connection closed');
    return { cost: (usage().memory - before) / connections };
  } finally {
    for (const socket of sockets) socket.resetAndDestroy();
  }
}

const SAMPLERS = {
  server: sampleServer,
  client: sampleClient,
  idle: sampleIdle,
  startup: ({ startup }) => ({ cost: startup }),
};
