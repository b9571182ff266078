// The tags in a page: ~name~, ~name(args)~, ~inc:file~, ~~ for a tilde, and ~verbatim:on~.

export type Argument = string | number;

export type Tag = { line: number } & ({ include: string } | { name: string; args: Argument[] });

// A tilde that begins none of these, as in `~/notes` or a CSS selector, is only a tilde.
const TAG =
  /~verbatim:on~(.*?)(?:~verbatim:off~|$)|~(?:inc:([^~\r\n]+)|([\p{L}_][\p{L}\d_]*)(?:\(([^~\r\n]*)\))?)?~/gsu;
const ARGUMENT = /\s*(?:"([^"]*)"\s*|'([^']*)'\s*|([^,]*)),/gy;

/** Text and tags, in order. */
export function parsePage(text: string): (string | Tag)[] {
  const pieces: (string | Tag)[] = [];
  let end = 0;
  let line = 1;
  for (const match of text.matchAll(TAG)) {
    const { 0: whole, 1: verbatim, 2: file, 3: name, 4: list = '', index } = match;
    const before = text.slice(end, index);
    line += countLines(before);
    end = index + whole.length;
    pieces.push(before);
    if (file !== undefined) pieces.push({ line, include: file.trim().replaceAll('\\', '/') });
    else if (name !== undefined) pieces.push({ line, name, args: parseArguments(list) });
    else pieces.push(verbatim ?? '~');
    line += countLines(whole);
  }
  pieces.push(text.slice(end));
  return pieces;
}

function countLines(text: string): number {
  return text.match(/\r\n|[\r\n]/g)?.length ?? 0;
}

function parseArguments(list: string): Argument[] {
  if (list.trim() === '') return [];
  return [...`${list},`.matchAll(ARGUMENT)].map(
    ([, double, single, bare = '']) => double ?? single ?? toValue(bare.trim()),
  );
}

/** A number only if nothing is lost by that: `007` and `1.10` stay text. */
function toValue(bare: string): Argument {
  const number = Number(bare);
  return Number.isFinite(number) && String(number) === bare ? number : bare;
}
