import * as behttp from '../../dist/index.js';
import {
  APP,
  derive,
  HELLO,
  HOST,
  HTTP2,
  LOG,
  nextTurn,
  PORT,
  ROOT,
  ROUTES,
  TEXT,
  TLS,
  UPSTREAM,
  user,
  WORKERS,
} from './work.js';

const ANSWERS = {
  hello: (request) => request.Reply(200, HELLO),
  async: async (request) => {
    await nextTurn();
    request.Reply(200, HELLO);
  },
  echo: async (request) => request.Reply(200, await request.Json()),
  async lines(request) {
    const reply = request.BeginReply(200, { 'Content-Type': TEXT });
    let count = 0;
    for (let line; (line = await behttp.io_getline(request.body)) !== null; ) {
      behttp.io_printf(reply, '%4d %s\n', ++count, line);
    }
  },
  cpu: (request) => request.Reply(200, derive()),
};

class Plain extends behttp.HTTPHandler {
  static {
    this.Register(import.meta.url);
    this.prototype.MessageReceived = ANSWERS[APP];
  }
}

class Users extends behttp.Looper {
  static {
    this.Register(import.meta.url);
  }

  Find(id) {
    return user(id);
  }
}

const users = process.env.LOOPER && new behttp.Messenger(Users);

class Routed extends behttp.HTTPHandler {
  static {
    this.Register(import.meta.url);
    if (APP === 'routed') for (const path of ROUTES) this.Route('GET', path, 'show');
  }

  show(request) {
    const { id } = request.params;
    return users ? users.SendMessage('Find', id) : user(id);
  }
}

function template() {
  const module = process.env.MODULE && new URL(`./${process.env.MODULE}-app.js`, import.meta.url);
  if (process.env.MODULE === 'hono') return new behttp.FetchHandler({ module });
  if (module) return new behttp.NodeHandler({ module });
  if (APP === 'files') return new behttp.FileHandler({ root: ROOT });
  if (APP === 'proxy') return new behttp.ProxyHandler({ upstream: UPSTREAM });
  return APP === 'routed' ? new Routed() : new Plain();
}

const options = {
  host: HOST,
  workers: WORKERS,
  tls: TLS,
  accessLog: Boolean(LOG),
  ...(HTTP2 && { http2: true }),
};
await new behttp.HTTPListener(template(), PORT, 12_000, options).Run();
