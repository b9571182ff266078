import { readFile } from 'node:fs/promises';
import { posix } from 'node:path';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { BehttpError, describe } from '../../utils/errors.ts';
import { decodeText } from '../../utils/text.ts';
import { toSystem } from '../files/names.ts';
import type { Root } from '../files/root.ts';
import { toHTML } from './markup.ts';
import { type Argument, parsePage } from './syntax.ts';

export interface Page {
  /** From the root, with a leading slash. */
  path: string;
  /** On disk, without symbolic links. */
  real: string;
}

export function findPage(root: Root, path: string): Page | undefined {
  const file = root.file(path);
  return file && { path, real: file.real };
}

/** Fills in one page for one request. Callbacks run one at a time, in the order of the text. */
export class Rendering {
  readonly #root: Root;
  readonly #handler: object;
  readonly #request: HTTPRequest;

  constructor(root: Root, handler: object, request: HTTPRequest) {
    this.#root = root;
    this.#handler = handler;
    this.#request = request;
  }

  async render(page: Page, includers: Page[] = []): Promise<string> {
    const chain = [...includers, page];
    if (includers.some(({ real }) => real === page.real)) throw cycle(chain);
    let output = '';
    for (const piece of parsePage(await readPage(page))) {
      if (typeof piece === 'string') {
        output += piece;
        continue;
      }
      const place = `${page.path}, line ${piece.line}`;
      output += await ('include' in piece
        ? this.render(this.#findInclude(piece.include, page, place), chain)
        : this.#print(piece.name, piece.args, place));
    }
    return output;
  }

  /** Beside the including file, and failing that in the root. */
  #findInclude(name: string, from: Page, place: string): Page {
    const folders = name.startsWith('/') ? ['.'] : [`.${posix.dirname(from.path)}`, '.'];
    for (const path of folders.map((folder) => posix.join(folder, name))) {
      const page = path.startsWith('../') ? undefined : findPage(this.#root, `/${path}`);
      if (page) return page;
    }
    const problem = `${place} includes ${describe(name)}, which is not a file inside the root.`;
    throw new BehttpError('BEHTTP_INCLUDE_NOT_FOUND', `${problem} Check its name and case.`);
  }

  async #print(name: string, args: Argument[], place: string): Promise<string> {
    const method = `HTTPPrint_${name}`;
    const callback: unknown = Reflect.get(this.#handler, method);
    if (typeof callback === 'function') {
      return toHTML(await callback.call(this.#handler, ...args, this.#request), method);
    }
    throw new BehttpError(
      'BEHTTP_NO_CALLBACK',
      `${place} has ~${name}~, but ${this.#handler.constructor.name} has no ${method}. ` +
        'Add that method, or write ~~ for a tilde.',
    );
  }
}

async function readPage({ path, real }: Page): Promise<string> {
  const text = decodeText(await readFile(toSystem(real)), `The page ${path}`);
  if (!text.includes('\0')) return text;
  const message = `The page ${path} is binary, or UTF-16 without a byte-order mark. Save it as UTF-8.`;
  throw new BehttpError('BEHTTP_INVALID_ENCODING', message);
}

function cycle(chain: Page[]): Error {
  const files = chain.map(({ path }) => path).join(' → ');
  return new BehttpError('BEHTTP_INCLUDE_CYCLE', `Includes go in a circle: ${files}. Remove one.`);
}
