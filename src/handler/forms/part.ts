import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type DataIO, readAll } from '../../utils/data-io.ts';
import { lazy } from '../../utils/lazy.ts';
import { bodyTooLarge } from '../../wire/faults.ts';
import { checkCharset, toText } from '../request/body.ts';
import type { PartHead } from './part-head.ts';

const fs = lazy<typeof import('node:fs/promises')>('node:fs/promises');

/** One field or file of a form. Read it before asking for the next, or it is skipped. */
export class FormPart {
  readonly name: string;
  /** The client's name for a file, without folders: never trust it as a path. Else undefined. */
  readonly filename: string | undefined;
  /** From a folder upload, `photos/2024/a.jpg`. It is `filename` if it would lead out of a folder. */
  readonly relativePath: string | undefined;
  readonly type: string;
  readonly body: DataIO;
  readonly #charset: string;
  readonly #limit: number;

  /** @internal */
  constructor(head: PartHead, body: DataIO, bufferedBytes: number) {
    this.name = head.name;
    this.filename = head.filename;
    this.relativePath = head.relativePath;
    this.type = head.type;
    this.body = body;
    this.#charset = head.charset;
    this.#limit = bufferedBytes;
  }

  Bytes(): Promise<Buffer> {
    return readAll(this.body, this.#limit, () => bodyTooLarge('bufferedBytes', this.#limit));
  }

  /** In the charset of its byte-order mark or Content-Type, or else UTF-8. */
  async Text(): Promise<string> {
    const charset = checkCharset(this.#charset);
    return toText(await this.Bytes(), `The part ${JSON.stringify(this.name)}`, charset);
  }

  /**
   * Streams the part to a file and resolves to its size. The file appears, or is replaced, only
   * when all of it has arrived; a failed upload leaves nothing behind.
   */
  async SaveTo(path: string | URL): Promise<number> {
    const destination = path instanceof URL ? fileURLToPath(path) : path;
    const temporary = join(dirname(destination), `.behttp-${crypto.randomUUID()}.part`);
    const file = await fs().open(temporary, 'wx');
    try {
      let size = 0;
      for await (const piece of this.body) {
        await file.appendFile(piece);
        size += piece.length;
      }
      await file.close();
      await fs().rename(temporary, destination);
      return size;
    } catch (error) {
      await file.close();
      await fs().rm(temporary, { force: true });
      throw error;
    }
  }
}
