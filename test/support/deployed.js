// An app as a program of its own, for tests of what surrounds the process.
import { launch } from './programs.js';
import { open } from './wire.js';

/** A handler that says which release, working folder and `options.file` it has. */
export const app = (release) => `
  import { readFileSync } from 'node:fs';
  import { HTTPHandler } from 'behttp';
  export default class App extends HTTPHandler {
    static { this.Register(import.meta.url); }
    async MessageReceived(request) {
      if (request.path === '/exit') process.exit(1);
      if (request.path === '/stats') return request.Reply(200, await this.ListenerStats());
      if (request.path === '/large') return request.Reply(200, Buffer.alloc(2_000_000));
      if (request.path === '/option') return request.Reply(200, this.options.file);
      if (request.path === '/wait') return console.log('waiting'), new Promise(() => {});
      if (request.path === '/files')
        return request.Reply(200, ['name', this.options?.file ?? 'name'].map((file) => readFileSync(file, 'utf8')));
      request.Reply(200, '${release}');
    }
  }`;

/** A program that runs app.js, reloads on SIGHUP, and logs as the command does. */
export const server = (options = '{ host: "127.0.0.1", port: 0 }', prelude = '') => `
  import { FileHandler, HTTPListener, MountHandler } from 'behttp';
  import App from './app.js';
  ${prelude}
  const template = new MountHandler({
    '/site': new FileHandler({ root: new URL('.', import.meta.url) }),
    '/': new App({ file: new URL('name', import.meta.url) }),
  });
  const listener = new HTTPListener(template, { workers: 1, ...${options} });
  await listener.Run();
  process.on('SIGHUP', () => listener.Reload().then(() => console.log('Reloaded'), () => {}));
  console.log('http://127.0.0.1:' + listener.port + '/');`;

/** Launches a program, and waits until it says where it serves. */
export async function deployed(command, args, options) {
  const program = launch(command, args, options);
  const port = Number((await program.printed(/http:\/\/127\.0\.0\.1:(\d+)/))[1]);
  const text = async (path) => {
    const client = await open(port);
    return (await client.ask(path, { Connection: 'close' })).text;
  };
  const stats = async () => JSON.parse(await text('/stats'));
  /** Resolves once the worker is dead, so that the next request goes to its replacement. */
  const crash = async () => {
    program.output = '';
    await text('/exit').catch(() => {});
    await program.printed(/being replaced/);
  };
  const reload = async () => {
    program.output = '';
    program.child.kill('SIGHUP');
    await program.printed(/Reloaded|reload failed/);
  };
  return Object.assign(program, { port, text, stats, crash, reload });
}
