import { FileHandler } from 'behttp';
import { onTestFinished, vi } from 'vitest';
import { scratch } from '../../support/scratch.js';
import { serve } from '../../support/serve.js';

/** Serves a fresh folder that holds `files`. */
export async function site(files, options = {}, listenerOptions = {}) {
  const root = scratch(files);
  return { root, ...(await serve(new FileHandler({ root, ...options }), listenerOptions)) };
}

/** Puts the clock forward, so that files seem long settled. Returns the real one. */
export function ageFiles() {
  const { now } = Date;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 10_000);
  onTestFinished(() => clock.mockRestore());
  return now;
}

/** The statuses of several requests, by request line. */
export async function statuses(server, lines, headers = {}) {
  const found = {};
  for (const line of lines) found[line] = (await server.ask(line, headers)).status;
  return found;
}

export const all = (lines, status) => Object.fromEntries(lines.map((line) => [line, status]));

export const AWKWARD_NAMES = [
  'my dir/no#1.txt',
  `<img src=x onerror=alert(1)> "it's".txt`,
  '100%.txt',
  '%41.txt',
  'what?.txt',
  'a+b & c=d;e.txt',
  'javascript:alert(1)',
  'back\\slash.txt',
  ' spaces  around ',
  'line\nbreak.txt',
  'café/日本語 🎉.txt',
  'cafe\u0301.txt',
  'two..dots',
  '__proto__',
];
