import { createServer } from 'node:http';
import { threadId } from 'node:worker_threads';
import express from 'express';
import { Server } from 'socket.io';

const app = express();
const server = createServer(app);
const io = new Server(server);

app.get('/thread', (_req, res) => res.json(threadId));
app.get('/crash', (_req, res) => {
  setTimeout(() => {
    throw new Error('a crash on request');
  });
  res.end();
});

io.on('connection', (socket) => {
  socket.on('echo', (text, answer) => answer({ text, thread: threadId }));
});

server.listen(3000);
