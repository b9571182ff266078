import { threadId } from 'node:worker_threads';
import { trace } from '@opentelemetry/api';
import { Hono } from 'hono';

const app = new Hono();

app.get('/thread', (c) => c.json(threadId));
app.get('/trace', (c) => c.json(trace.getActiveSpan().spanContext().traceId));
app.get('/crash', (c) => {
  setTimeout(() => {
    throw new Error('a crash on request');
  });
  return c.body(null);
});

export default app;
