import { HealthHandler, MountHandler } from 'behttp';
import { expect, test } from 'vitest';
import { serve } from '../support/serve.js';

test("OPTIONS, HAProxy's default check, is answered as GET is", async () => {
  let ready = true;
  class Health extends HealthHandler {
    IsReady() {
      return ready;
    }
  }
  const { ask, open } = await serve(new MountHandler({ '/health': new Health() }));
  const check = async () => (await open()).send('OPTIONS /health/ready HTTP/1.0\r\n\r\n').reply();
  expect(await check()).toMatchObject({ status: 200, text: 'ok\n' });
  ready = false;
  expect((await check()).status).toBe(503);
  expect((await ask('OPTIONS /health/live')).status).toBe(200);
  expect((await ask('PUT /health/live')).headers.allow).toBe('GET, HEAD, OPTIONS');
});
