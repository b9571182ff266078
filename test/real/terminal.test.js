import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BIN } from '../cli/command.js';
import { launch, ROOT } from '../support/programs.js';
import { until } from '../support/until.js';

const TALKER = join(ROOT, 'test/fixtures/talker.js');

test.each([0, 1])(
  'a terminal that is stopped with Ctrl-S stops nothing (%i workers)',
  async (workers) => {
    const command = `exec '${process.execPath}' '${BIN}' run '${TALKER}' --port 0 --workers ${workers}`;
    const terminal = launch('script', ['-qfec', command, '/dev/null'], { env: { NO_COLOR: '1' } });
    const [url] = await terminal.printed(/http:\S+(?= )/);
    const ask = async (path) =>
      (await fetch(url + path, { headers: { Connection: 'close' } })).json();
    terminal.child.stdin.write('\x13');
    await until(async () => {
      await ask('say/stdout/4/1000000');
      return (await ask('stats')).droppedRecords > 0;
    });
    await ask('say/stderr/1');
    terminal.child.stdin.write('\x11');
    await until(() => terminal.output.slice(-500).includes('Log records were dropped'));
    terminal.child.stdin.write('\x03');
    expect(await terminal.exited).toBe(0);
  },
);
