// A socket.io chat whose broadcasts reach the clients of every worker. After npm install socket.io:
//   npx behttp run examples/socket-io.js --workers auto --affinity
// Affinity keeps each client's long polling on one worker. Clients emit `say`, and hear `said`.
import { createServer } from 'node:http';
import { threadId } from 'node:worker_threads';
import { Looper, Messenger } from 'behttp';
import { Server } from 'socket.io';
import { ClusterAdapterWithHeartbeat } from 'socket.io-adapter';

const KEPT_LINES = 50;
const channelOf = (namespace) => new BroadcastChannel(`socket.io ${namespace}`);

/**
 * A looper only answers, so it reaches the workers through Node's BroadcastChannel. That has no
 * bound: a stuck worker's share piles up until timeouts.stall ends it. Limit how often strangers may speak.
 */
class Switchboard extends Looper {
  static {
    this.Register(import.meta.url);
  }
  #offset = 0;
  #lines = [];

  /** Numbers what an adapter has for the others, and passes it on. */
  Carry(message, onlyFor) {
    const offset = String(++this.#offset);
    const channel = channelOf(message.nsp);
    channel.postMessage({ message, offset, onlyFor });
    channel.close();
    return offset;
  }

  Keep(line) {
    this.#lines = [...this.#lines, line].slice(-KEPT_LINES);
  }

  History() {
    return this.#lines;
  }
}

const switchboard = new Messenger(Switchboard);

/** Gives rooms, acknowledgements and `fetchSockets()` the reach of the whole process. */
class LooperAdapter extends ClusterAdapterWithHeartbeat {
  #channel = channelOf(this.nsp.name);

  constructor(namespace) {
    super(namespace, {});
    this.#channel.onmessage = ({ data: { message, offset, onlyFor } }) => {
      if (onlyFor === undefined) this.onMessage(message, offset);
      else if (onlyFor === this.uid) this.onResponse(message);
    };
  }

  doPublish(message) {
    return switchboard.SendMessage('Carry', message);
  }

  async doPublishResponse(requester, response) {
    await switchboard.SendMessage('Carry', response, requester);
  }

  close() {
    super.close();
    this.#channel.close();
  }
}

const server = createServer((_req, res) => res.end('Connect with a socket.io client.\n'));

// The looper's thread loads this file as far as listen(), and should get no adapter of its own.
server.listen(process.env.PORT ?? 8080, '127.0.0.1', () => {
  const io = new Server(server, { adapter: LooperAdapter, maxHttpBufferSize: 4096 });

  io.on('connection', async (socket) => {
    socket.on('say', (text) => {
      if (typeof text !== 'string') return;
      const line = { text, thread: threadId };
      switchboard.PostMessage('Keep', line);
      io.emit('said', line);
    });
    socket.on('count', async (answer) => {
      // It fails if a worker has just died, and is still waited for.
      const sockets = await io.fetchSockets().catch(() => undefined);
      if (typeof answer === 'function') answer(sockets?.length);
    });
    socket.emit('welcome', { thread: threadId, lines: await switchboard.SendMessage('History') });
  });
});
