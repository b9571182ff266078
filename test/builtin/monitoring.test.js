import { HealthHandler, MetricsHandler, MountHandler } from 'behttp';
import { describe, expect, test } from 'vitest';
import { Probe } from '../fixtures/probe.js';
import { http1Only, serve } from '../support/serve.js';
import { until } from '../support/until.js';
import { request } from '../support/wire.js';

const site = () =>
  new MountHandler({
    '/health': new HealthHandler(),
    '/metrics': new MetricsHandler(),
    '/': new Probe(),
  });

/** The samples by name and labels. Each must follow the HELP and TYPE of its own metric. */
async function scrape(client) {
  const { text, headers } = await client.ask('/metrics');
  expect(headers['content-type']).toBe('text/plain; version=0.0.4; charset=utf-8');
  expect(text).toMatch(
    /^(?:# HELP (\w+) .+\n# TYPE \1 (?:counter|gauge|histogram)\n(?:\1\w*(?:\{\w+="[^"]+"\})? [\d.e+-]+\n)*)+$/,
  );
  const samples = [...text.matchAll(/^behttp_(\S+) (.+)$/gm)];
  return Object.fromEntries(samples.map(([, name, value]) => [name, Number(value)]));
}

describe('HealthHandler', () => {
  test('readiness fails first, while all else is still served', async () => {
    const { ask, listener } = await serve(site(), { workers: 2 });
    const ready = await ask('/health/ready');
    expect(ready).toMatchObject({ status: 200, headers: { 'cache-control': 'no-store' } });
    const quitting = listener.Quit({ notice: 3000 });
    const replies = await Promise.all(['/health/ready', '/health/live', '/'].map((at) => ask(at)));
    expect(replies).toMatchObject([
      { status: 503, text: 'quitting\n' },
      { status: 200 },
      { status: 200 },
    ]);
    await quitting;
  });

  test('IsReady has a say, and what it throws stays in the log', async () => {
    let check;
    class Checked extends HealthHandler {
      IsReady = () => check();
    }
    const { ask, logged } = await serve(new Checked());
    check = async () => true;
    expect((await ask('/ready')).status).toBe(200);
    check = () => false;
    expect((await ask('/ready')).status).toBe(503);
    check = () => Promise.reject(new Error('no database'));
    expect(await ask('/ready')).toMatchObject({ status: 503, text: 'not ready\n' });
    expect((await ask('HEAD /live')).status).toBe(200);
    await logged(/no database/);
  });

  test('other paths, methods and options are refused', async () => {
    const { ask } = await serve(site());
    const hint = 'Ask for /health/live or /health/ready.\n';
    expect(await ask('/health')).toMatchObject({ status: 404, text: hint });
    expect((await ask('POST /health/live')).status).toBe(405);
    expect((await ask('POST /metrics')).status).toBe(405);
    expect(() => new HealthHandler({ path: '/' })).toThrow(/no option "path"/);
  });
});

describe('MetricsHandler', () => {
  test('counts connections, refusals, statuses and latency over all workers', async () => {
    http1Only();
    const { open, listener } = await serve(site(), { workers: 2, acceptanceCount: 4 });
    const clients = [await open(), await open(), await open(), await open()];
    for (const client of clients) await client.ask('/');
    await clients[1].ask('/health/none');
    expect((await (await open()).reply()).status).toBe(503);
    await until(() => listener.Stats().statuses[404] === 1);

    const samples = await scrape(clients[0]);
    expect(samples).toMatchObject({
      connections_active: 4,
      connections_accepted_total: 4,
      connections_refused_total: 1,
      requests_total: 6,
      'replies_total{code="200"}': 4,
      'replies_total{code="404"}': 1,
      'request_duration_seconds_bucket{le="10"}': 5,
      'request_duration_seconds_bucket{le="+Inf"}': 5,
      request_duration_seconds_count: 5,
      'workers{state="serving"}': 2,
    });
    const buckets = Object.keys(samples).filter((name) => name.includes('_bucket'));
    const counts = buckets.map((name) => samples[name]);
    expect(buckets[0]).toContain('le="0.0001"');
    expect(counts).toEqual(counts.toSorted());
  });

  test('shows a worker that is held up, and one that was replaced', async () => {
    const { open, listener } = await serve(site(), { workers: 2, timeouts: { stall: 3000 } });
    (await open()).send(request('/spin'));
    await until(() => listener.Stats().workers.some(({ eventLoopDelay }) => eventLoopDelay > 500));
    const client = await open();
    const samples = await scrape(client);
    expect(samples.workers_unresponsive).toBeGreaterThanOrEqual(1);
    expect(samples.event_loop_delay_seconds).toBeGreaterThan(0.5);
    await until(() => listener.Stats().restarts === 1);
    expect((await scrape(client)).worker_restarts_total).toBe(1);
  });
});
