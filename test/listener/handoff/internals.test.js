// Node's internals may change. Each use of one has a trial, and a way to go on without it.
import { once } from 'node:events';
import { connect } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { bareTLS } from '../../../src/listener/handoff/bare-tls.ts';
import { chooseHandoff } from '../../../src/listener/handoff/choose.ts';
import { certificate } from '../../support/certificates.js';
import { app, deployed, server } from '../../support/deployed.js';
import { HANDOFFS } from '../../support/handoffs.js';
import { project } from '../../support/programs.js';
import { RawClient } from '../../support/wire.js';

/** `change` runs first in every thread. */
function changedNode(change, options, flags = []) {
  const program = server(JSON.stringify({ host: '127.0.0.1', port: 0, ...options }));
  const cwd = project({ 'app.js': app('here'), 'server.js': program, 'change.cjs': change });
  return deployed(process.execPath, [...flags, '--require', './change.cjs', 'server.js'], { cwd });
}

test.runIf(HANDOFFS.includes('descriptor'))('this Node passes the trials', async () => {
  expect(await chooseHandoff('auto', false)).toEqual({ name: HANDOFFS[0], bare: true });
  expect(bareTLS({ isServer: true })).toBeTypeOf('function');
});

test('without process.binding it serves on ordinary sockets', async () => {
  const program = await changedNode("process.binding = () => { throw new Error('removed'); };");
  expect((await program.stats()).handoff).toBe(HANDOFFS.find((name) => name !== 'descriptor'));
});

test('Node may be told to throw for pending deprecations', async () => {
  const program = await changedNode('', {}, ['--pending-deprecation', '--throw-deprecation']);
  expect(await program.stats()).toMatchObject({ handoff: HANDOFFS[0], restarts: 0 });
});

test.each([
  ['throws', "throw new TypeError('changed')"],
  ['gives back its request when it must wait', 'if (bytes.length > 1e6) return request'],
])("it serves on ordinary sockets if a handle's write %s", async (_, instead) => {
  // Node's own sockets pass no request, or one that names the handle.
  const program = await changedNode(`
    const { prototype } = process.binding('tcp_wrap').TCP;
    const { writeBuffer } = prototype;
    function value(request, bytes) {
      if (request && request.handle !== this) ${instead};
      return writeBuffer.call(this, request, bytes);
    }
    Object.defineProperty(prototype, 'writeBuffer', { value });`);
  expect(await program.text('/large')).toHaveLength(2_000_000);
  expect(await program.stats()).toMatchObject({ handoff: HANDOFFS[0], restarts: 0 });
});

describe('TLS goes on an ordinary socket if a handle with no socket', () => {
  const tls = certificate();

  test.each([
    ['is refused', "throw new TypeError('changed')"],
    ['is ignored', 'return wrapHandle.call(this, null, undefined, false)'],
    ['is kept elsewhere', 'return hidden(wrapHandle.call(this, null, handle, false))'],
  ])('%s', async (_, instead) => {
    const change = `
      const { prototype } = require('node:tls').TLSSocket;
      const wrapHandle = prototype._wrapHandle;
      const hidden = (wrap) => Object.assign(wrap, { _parent: { close: wrap._parent.close.bind(wrap._parent) } });
      prototype._wrapHandle = function (socket, handle, ...rest) {
        if (!socket) ${instead};
        return wrapHandle.call(this, socket, handle, ...rest);
      };`;
    const { port } = await changedNode(change, { tls });
    const client = new RawClient(connect({ host: '127.0.0.1', port, ca: tls.cert }));
    await once(client.socket, 'secureConnect');
    expect((await client.ask()).text).toBe('here');
    client.socket.destroy();
  });
});
