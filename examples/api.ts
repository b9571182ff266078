// A JSON API on every core, with routes, schemas and a protected method: npx tsx examples/api.ts
//   curl localhost:8080/notes --json '{"text": "Buy milk"}'
//   curl localhost:8080/notes?search=milk
//   curl -X DELETE -u admin:secret localhost:8080/notes/1
import {
  Authorize,
  basic_authenticate,
  CORSHandler,
  Delete,
  Get,
  HTTPError,
  HTTPHandler,
  HTTPListener,
  type HTTPRequest,
  Looper,
  Messenger,
  Post,
} from 'behttp';
import { z } from 'zod';

const Draft = z.object({ text: z.string().min(1).max(500), done: z.boolean().default(false) });
const Filter = z.object({ search: z.string().default('') });

const MOST_NOTES = 10_000;

type Note = z.infer<typeof Draft> & { id: number };

/** The one list that all workers share. It outlives their crashes and reloads, but not the process. */
class Notebook extends Looper {
  static {
    this.Register(import.meta.url);
  }
  readonly #notes = new Map<number, Note>();
  #lastId = 0;

  Search(wanted: string): Note[] {
    return [...this.#notes.values()].filter(({ text }) => text.includes(wanted));
  }

  Add(draft: z.infer<typeof Draft>): Note {
    if (this.#notes.size >= MOST_NOTES) throw new HTTPError(507, 'The notebook is full.');
    const note = { id: ++this.#lastId, ...draft };
    this.#notes.set(note.id, note);
    return note;
  }

  Find(id: string | undefined): Note {
    const note = this.#notes.get(Number(id));
    if (!note) throw new HTTPError(404, `There is no note ${id}.`);
    return note;
  }

  Remove(id: string | undefined): void {
    this.#notes.delete(this.Find(id).id);
  }
}

const notebook = new Messenger(Notebook);

class Notes extends HTTPHandler {
  static {
    this.Register(import.meta.url);
  }

  @Get('/notes', { query: Filter })
  list(_request: HTTPRequest, { query }: { query: z.infer<typeof Filter> }): Promise<Note[]> {
    return notebook.SendMessage('Search', query.search);
  }

  @Post('/notes', { body: Draft })
  async create(request: HTTPRequest, { body }: { body: z.infer<typeof Draft> }): Promise<void> {
    const note = await notebook.SendMessage('Add', body);
    request.Reply(201, note, { Location: `/notes/${note.id}` });
  }

  @Get('/notes/:id')
  find(request: HTTPRequest): Promise<Note> {
    return notebook.SendMessage('Find', request.params.id);
  }

  @Authorize()
  @Delete('/notes/:id')
  async remove(request: HTTPRequest): Promise<void> {
    await notebook.SendMessage('Remove', request.params.id);
    request.Reply(204);
  }

  /** Every path is open. `@Authorize` asks for the password where one is needed. */
  override HTTPAuthenticate(
    filename: string | null,
    _user: string | null,
    _pass: string | null,
    request: HTTPRequest,
  ): number {
    if (filename !== null) return 0x80;
    const given = request.FindHeader('authorization');
    return basic_authenticate(given, 'admin', process.env.PASSWORD ?? 'secret', false) ? 0x80 : 0;
  }

  override ErrorOccurred(error: Error, request: HTTPRequest): void {
    if (!(error instanceof HTTPError)) return;
    request.Reply(error.status, { error: error.message }, error.headers);
  }
}

const listener = new HTTPListener(new CORSHandler({ handler: new Notes() }), {
  host: '127.0.0.1',
  port: Number(process.env.PORT ?? 8080),
});
await listener.Run();
console.log(`http://127.0.0.1:${listener.port}/notes`);
