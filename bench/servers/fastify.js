import { inProcesses } from './processes.js';
import {
  APP,
  derive,
  HELLO,
  HOST,
  HTTP2,
  LOG,
  nextTurn,
  PORT,
  ROUTES,
  TLS,
  UPSTREAM,
  user,
} from './work.js';

// With a schema, Fastify compiles a serialiser, as its guide advises.
const properties = {
  id: { type: 'string' },
  name: { type: 'string' },
  active: { type: 'boolean' },
};
const schema = { response: { 200: { type: 'object', properties } } };

const APPS = {
  hello: (app) => app.get('/', (_request, reply) => void reply.send(HELLO)),
  async: (app) =>
    app.get('/', async () => {
      await nextTurn();
      return HELLO;
    }),
  echo: (app) => app.post('/', (request, reply) => void reply.send(request.body)),
  cpu: (app) => app.get('/', (_request, reply) => void reply.send(derive())),
  proxy: (app) => app.register(import('@fastify/http-proxy'), { upstream: UPSTREAM }),
  routed(app) {
    for (const path of ROUTES)
      app.get(path, { schema }, (request, reply) => void reply.send(user(request.params.id)));
  },
};

await inProcesses(async () => {
  const app = (await import('fastify')).default({ logger: Boolean(LOG), https: TLS, http2: HTTP2 });
  APPS[APP](app);
  await app.listen({ port: PORT, host: HOST });
});
