import { threadId } from 'node:worker_threads';
import Fastify from 'fastify';

const fastify = Fastify();

fastify.get('/thread', async () => threadId);
fastify.post('/echo', async (request) => request.body);
fastify.get('/crash', async () => {
  setTimeout(() => {
    throw new Error('a crash on request');
  });
  return '';
});
fastify.addHook('preClose', async () => console.log('hook preClose'));
fastify.addHook('onClose', async () => console.log('hook onClose'));
process.once('SIGTERM', () => fastify.close());

try {
  await fastify.listen({ port: process.env.PORT ?? 3000 });
} catch (error) {
  console.error(error);
  process.exit(1);
}
