// The load generators. Each resolves to { requests, seconds, p99, failures }.
import { ask } from './ask.js';
import { here, isInstalled, output } from './processes.js';

export const HAS_WRK = isInstalled('wrk');

const linesOf = (headers = {}) =>
  Object.entries(headers).map(([name, value]) => `${name}: ${value}`);

export async function wrk(
  url,
  { connections, pipelining = 1, method = 'GET', body = '', files = 0, headers, closesUnannounced },
  seconds,
  core,
) {
  const flags = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout',
    '10s',
    '-s',
    here('wrk.lua'),
  ];
  const text = await output(core, 'wrk', [
    ...flags,
    url,
    '--',
    `${pipelining}`,
    method,
    body,
    `${files}`,
    ...linesOf(headers),
  ]);
  const result = JSON.parse(text.trim().split('\n').at(-1));
  // wrk counts a read error after each reply that closes without saying so.
  const expectedCloses = closesUnannounced ? result.requests : 0;
  result.failures += Math.max(0, result.closes - expectedCloses);
  // wrk times a pipelined batch as one request and then corrects for omissions, which means nothing.
  return pipelining > 1 ? { ...result, p99: Number.NaN } : result;
}

export async function autocannon(
  url,
  { connections, pipelining = 1, method = 'GET', body, headers },
  seconds,
  core,
) {
  const flags = [
    '--json',
    '-c',
    `${connections}`,
    '-p',
    `${pipelining}`,
    '-d',
    `${seconds}`,
    '-m',
    method,
  ];
  const content = [
    ...linesOf(headers).flatMap((line) => ['-H', line]),
    ...(body ? ['-b', body] : []),
  ];
  const program = here('node_modules/autocannon/autocannon.js');
  const { requests, duration, latency, errors, non2xx } = JSON.parse(
    await output(core, process.execPath, [program, ...flags, ...content, url]),
  );
  return {
    requests: requests.total,
    seconds: duration,
    p99: latency.p99,
    failures: errors + non2xx,
  };
}

export async function behttpLoad(url, { connections }, seconds, core) {
  const flags = ['--json', '-c', `${connections}`, '--duration', `${seconds}`, '--workers', '1'];
  const report = JSON.parse(
    await output(core, process.execPath, [here('../dist/cli.js'), 'load', url, ...flags]),
  );
  const failures = report.replies - (report.statuses[200] ?? 0) + Object.keys(report.errors).length;
  return {
    requests: report.requestsPerSecond * seconds,
    seconds,
    p99: report.latency.p99,
    failures,
  };
}

export async function h2load(url, { connections, streams }, seconds, core) {
  const flags = ['-t1', `-c${connections}`, `-m${streams}`, `--duration=${seconds}`];
  const text = await output(core, 'h2load', [...flags, url]);
  const [, requests, failed, errored] = /(\d+) succeeded, (\d+) failed, (\d+) errored/.exec(text);
  return { requests: Number(requests), seconds, failures: Number(failed) + Number(errored) };
}

/** One upload, whose reply is read meanwhile. Each of its lines counts as a request. */
export async function oneUpload(url, { body, expected, lines }) {
  const startedAt = performance.now();
  const reply = await ask(url, { method: 'POST', body });
  const seconds = (performance.now() - startedAt) / 1000;
  return { requests: lines, seconds, failures: reply.body.equals(Buffer.from(expected)) ? 0 : 1 };
}
