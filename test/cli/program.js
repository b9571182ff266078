import { launch, project } from '../support/programs.js';
import { BIN } from './command.js';

/** What most of the programs begin with. `reply` is for them to replace. */
export const SERVER = `
  import http from 'node:http';
  import { threadId } from 'node:worker_threads';
  let reply = (req, res) => res.end(String(threadId));
  const server = http.createServer((req, res) => reply(req, res));`;

export const LOOPBACK = ['--port', '0', '--host', '127.0.0.1'];

/** Runs a program's source, or the first of several files. */
export function run(source, flags = LOOPBACK, env = {}) {
  const files = typeof source === 'string' ? { 'server.js': source } : source;
  const folder = project(files);
  const args = [BIN, 'run', Object.keys(files)[0], '--quiet', ...flags];
  return Object.assign(launch(process.execPath, args, { cwd: folder, env }), { folder });
}

/** Waits until the command says where it serves. */
export async function serving(program) {
  const [, url] = await program.printed(/Serving \S+ at (https?:\/\/\S+)/);
  const get = (path = '', headers = {}) =>
    fetch(url + path, { headers: { Connection: 'close', ...headers } });
  return Object.assign(program, {
    url,
    port: Number(new URL(url).port),
    get,
    text: async (...request) => (await get(...request)).text(),
    json: async (...request) => (await get(...request)).json(),
    async reload() {
      const before = program.output.split('Reloaded').length;
      program.child.kill('SIGHUP');
      await program.printed(new RegExp(`(?:Reloaded[^]*){${before}}`));
    },
  });
}

export const running = (...args) => serving(run(...args));
