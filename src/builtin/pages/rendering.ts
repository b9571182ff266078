import { posix } from 'node:path';
import { authenticateAlias, isRefusal } from '../../handler/aliases.ts';
import { type Excuse, openedByName, shownByProgram } from '../../handler/excuses.ts';
import type { HTTPHandler } from '../../handler/handler.ts';
import type { HTTPRequest } from '../../handler/request/request.ts';
import { BehttpError, describe } from '../../utils/errors.ts';
import { declaredCharset } from '../files/encoding.ts';
import { folderOf } from '../files/other-names.ts';
import type { Root } from '../files/root.ts';
import { toHTML } from './markup.ts';
import { findPage, isUnicode, type Page, pageText, readPage } from './page-text.ts';
import { type Argument, parsePage } from './syntax.ts';

const FRAGMENT = /\.inc$/i;

/** Fills in one page for one request. Callbacks run one at a time, in the order of the text. */
export class Rendering {
  /** Whether it has failed because a guard said no. */
  isRefused = false;

  readonly #root: Root;
  readonly #handler: HTTPHandler;
  readonly #request: HTTPRequest;
  /** It tells of an error, in place of what was asked for. */
  readonly #isErrorPage: boolean;
  /** The first that a file declared. It holds for the files that declare none. */
  #charset: string | undefined;

  constructor(root: Root, handler: HTTPHandler, request: HTTPRequest, isErrorPage: boolean) {
    this.#root = root;
    this.#handler = handler;
    this.#request = request;
    this.#isErrorPage = isErrorPage;
  }

  async render(page: Page, includers: Page[] = []): Promise<string> {
    const chain = [...includers, page];
    if (includers.some(({ real }) => real === page.real)) throw cycle(chain);
    await this.#askGuards(page, includers[0]);
    let output = '';
    for (const piece of parsePage(await this.#read(page))) {
      if (typeof piece === 'string') {
        output += piece;
        continue;
      }
      const place = `${page.path}, line ${piece.line}`;
      if ('include' in piece) {
        const included = await this.#findInclude(piece.include, page);
        if (!included) throw notFound(piece.include, place);
        output += await this.render(included, chain);
      } else {
        output += await this.#print(piece.name, piece.args, place);
      }
    }
    return output;
  }

  async #askGuards({ path, ownPath }: Page, top: Page | undefined): Promise<void> {
    for (const name of new Set([path, ownPath])) {
      if (name === this.#request.path) continue;
      try {
        await authenticateAlias(this.#handler, this.#request, name, this.#excuse(name, path, top));
      } catch (error) {
        this.isRefused = isRefusal(error);
        throw error;
      }
    }
  }

  /** Nobody asks for an error's page or a fragment, so no list of what is open names them. */
  #excuse(name: string, path: string, top: Page | undefined): Excuse | undefined {
    if (this.#isErrorPage) return shownByProgram;
    if (top)
      return FRAGMENT.test(name) && top.path.startsWith(folderOf(name))
        ? shownByProgram
        : undefined;
    return [path, folderOf(path)].includes(this.#request.path) ? openedByName : undefined;
  }

  async #read(page: Page): Promise<string> {
    const bytes = await readPage(page);
    this.#charset ??= declaredCharset(bytes);
    if (!isUnicode(bytes)) this.#charset ??= await this.#charsetOfHead(page, bytes);
    return pageText(page, bytes, this.#charset, this.#request);
  }

  /** Pages often leave their head, and the declaration in it, to their first include. */
  async #charsetOfHead(page: Page, bytes: Buffer): Promise<string | undefined> {
    for (const piece of parsePage(bytes.toString('latin1'))) {
      if (typeof piece === 'string' || !('include' in piece)) continue;
      const head = await this.#findInclude(piece.include, page);
      return head && declaredCharset(await readPage(head));
    }
    return undefined;
  }

  /** Beside the including file, and failing that in the root. */
  async #findInclude(name: string, from: Page): Promise<Page | undefined> {
    const folders = name.startsWith('/') ? ['.'] : [`.${posix.dirname(from.path)}`, '.'];
    for (const path of folders.map((folder) => posix.join(folder, name))) {
      const page = path.startsWith('../') ? undefined : await findPage(this.#root, `/${path}`);
      if (page) return page;
    }
    return undefined;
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

function notFound(name: string, place: string): Error {
  const problem = `${place} includes ${describe(name)}, which is not a file inside the root.`;
  return new BehttpError('BEHTTP_INCLUDE_NOT_FOUND', `${problem} Check its name and case.`);
}

function cycle(chain: Page[]): Error {
  const files = chain.map(({ path }) => path).join(' → ');
  return new BehttpError('BEHTTP_INCLUDE_CYCLE', `Includes go in a circle: ${files}. Remove one.`);
}
