import { APP, derive, HELLO, HOST, nextTurn, PORT, ROOT, ROUTES, TLS, user } from './work.js';

const show = (request) => Response.json(user(request.params.id));

const APPS = {
  hello: { fetch: () => new Response(HELLO) },
  async: {
    async fetch() {
      await nextTurn();
      return new Response(HELLO);
    },
  },
  echo: { fetch: async (request) => Response.json(await request.json()) },
  cpu: { fetch: () => new Response(derive()) },
  files: { fetch: (request) => new Response(Bun.file(ROOT + new URL(request.url).pathname)) },
  routed: { routes: Object.fromEntries(ROUTES.map((path) => [path, show])) },
};

Bun.serve({ port: PORT, hostname: HOST, development: false, tls: TLS, ...APPS[APP] });
