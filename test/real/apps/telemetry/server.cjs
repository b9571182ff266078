const { threadId } = require('node:worker_threads');
const { trace } = require('@opentelemetry/api');
const express = require('express');

const app = express();

app.get('/thread', (_req, res) => res.json(threadId));
app.get('/trace', (_req, res) => res.json(trace.getActiveSpan().spanContext().traceId));
app.get('/crash', (_req, res) => {
  setTimeout(() => {
    throw new Error('a crash on request');
  });
  res.end();
});

app.listen(8080);
