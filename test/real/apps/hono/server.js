import { threadId } from 'node:worker_threads';
import { serve } from '@hono/node-server';
import { Hono } from 'hono';

const app = new Hono();

app.get('/thread', (c) => c.json(threadId));
app.post('/echo', async (c) => c.json(await c.req.json()));
app.get('/crash', (c) => {
  setTimeout(() => {
    throw new Error('a crash on request');
  });
  return c.body(null);
});

const server = serve({ fetch: app.fetch, port: 3000 }, (info) => {
  console.log(`Hono is on port ${info.port}`);
});

process.on('SIGTERM', () => server.close((error) => process.exit(error ? 1 : 0)));
