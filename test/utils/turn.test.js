import { expect, onTestFinished, test } from 'vitest';
import { defer } from '../../src/utils/turn.ts';

test('a deferred task that throws does not take the others with it', async () => {
  const seen = [];
  process.setUncaughtExceptionCaptureCallback(({ message }) => seen.push(message));
  onTestFinished(() => process.setUncaughtExceptionCaptureCallback(null));
  defer({ atTurnEnd: () => seen.push('before') });
  defer({ atTurnEnd: () => expect.fail('thrown') });
  await new Promise((atTurnEnd) => defer({ atTurnEnd }));
  expect(seen).toEqual(['before', 'thrown']);
});
