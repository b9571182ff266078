import { performance } from 'node:perf_hooks';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Pacer } from '../../../src/listener/worker/pacer.ts';

const nextTurn = () => new Promise(setImmediate);

test('starts come in order: one in a quick turn, and more after a long one', async () => {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  const [pacer, started] = [new Pacer(), []];
  expect(pacer.wait()).toBeUndefined();
  for (let name = 0; name < 9; name++) pacer.wait().then(() => started.push(name));
  await nextTurn();
  expect(started).toEqual([0]);
  await nextTurn();
  expect(started).toEqual([0, 1]);
  clock.mockReturnValue(10);
  await nextTurn();
  expect(started).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
  await nextTurn();
  await nextTurn();
  expect([started.length, pacer.wait()]).toEqual([9, undefined]);
});
