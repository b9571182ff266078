const { threadId } = require('node:worker_threads');
const express = require('express');
const session = require('express-session');
const multer = require('multer');

const app = express();
const port = process.env.PORT || 3000;

app.use(session({ secret: 'only for tests', resave: false, saveUninitialized: false }));

app.get('/thread', (_req, res) => res.json(threadId));
app.get('/visits', (req, res) => {
  req.session.visits = (req.session.visits ?? 0) + 1;
  res.json({ visits: req.session.visits, thread: threadId });
});
app.post('/upload', multer().single('file'), (req, res) => {
  res.json({ title: req.body.title, name: req.file.originalname, size: req.file.size });
});
app.get('/crash', (_req, res) => {
  setTimeout(() => {
    throw new Error('a crash on request');
  });
  res.end();
});

app.listen(port, () => console.log(`Express is on port ${port}`));
