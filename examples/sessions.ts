// Logins, sessions and a rate limit that hold over all workers: npx tsx examples/sessions.ts
//   curl -c jar localhost:8080/login --json '{"user": "ada", "password": "secret"}'
//   curl -b jar localhost:8080/me
//   curl -b jar -X POST localhost:8080/logout
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import {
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

const Login = z.object({ user: z.string().max(100), password: z.string().max(1000) });

const MINUTE = 60_000;
const SESSION_MS = 30 * MINUTE;
const LOGINS_A_MINUTE = 5;
const MOST_ENTRIES = 100_000;

/** A map whose entries all live equally long, so that the oldest is always the first. */
class Expiring<Value> {
  readonly #entries = new Map<string, { value: Value; until: number }>();
  readonly #lifetime: number;

  constructor(lifetime: number) {
    this.#lifetime = lifetime;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    return entry && entry.until > performance.now() ? entry.value : undefined;
  }

  set(key: string, value: Value): void {
    const now = performance.now();
    this.delete(key);
    for (const [oldest, { until }] of this.#entries) {
      if (until > now && this.#entries.size < MOST_ENTRIES) break;
      this.delete(oldest);
    }
    this.#entries.set(key, { value, until: now + this.#lifetime });
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }
}

interface Session {
  user: string;
  visits: number;
}

class Sessions extends Looper {
  static {
    this.Register(import.meta.url);
  }
  readonly #sessions = new Expiring<Session>(SESSION_MS);

  Open(user: string): string {
    const id = randomBytes(24).toString('base64url');
    this.#sessions.set(id, { user, visits: 0 });
    return id;
  }

  /** One message reads and writes, so two workers cannot lose each other's visit. */
  Visit(id: string): Session {
    const session = this.#sessions.get(id);
    if (!session) throw new HTTPError(403, 'Log in first.');
    session.visits++;
    this.#sessions.set(id, session);
    return session;
  }

  Close(id: string): void {
    this.#sessions.delete(id);
  }
}

class RateLimit extends Looper {
  static {
    this.Register(import.meta.url);
  }
  readonly #windows = new Expiring<{ used: number }>(MINUTE);

  Take(client: string): void {
    const window = this.#windows.get(client);
    if (!window) this.#windows.set(client, { used: 1 });
    else if (++window.used > LOGINS_A_MINUTE)
      throw new HTTPError(429, 'Too many logins.', { headers: { 'Retry-After': 60 } });
  }
}

const sessions = new Messenger(Sessions);
const rateLimit = new Messenger(RateLimit);

const hash = promisify<string, Uint8Array, number, Buffer>(scrypt);

/** A real site has a table of these. */
interface Account {
  user: string;
  salt: Uint8Array;
  key: Uint8Array;
}

class Site extends HTTPHandler<Account> {
  static {
    this.Register(import.meta.url);
  }

  @Post('/login', { body: Login })
  async login(request: HTTPRequest, { body }: { body: z.infer<typeof Login> }): Promise<void> {
    await rateLimit.SendMessage('Take', request.remoteHost);
    // Slow work stays in the worker. In a looper it would hold up everyone.
    const { user, salt, key } = this.options;
    const isRight = timingSafeEqual(await hash(body.password, salt, key.length), key);
    if (!isRight || body.user !== user) throw new HTTPError(403, 'Wrong name or password.');
    const id = await sessions.SendMessage('Open', user);
    request.SetCookie('session', id);
    request.Reply(204);
  }

  @Get('/me')
  me(request: HTTPRequest): Promise<Session> {
    return sessions.SendMessage('Visit', request.cookies.session ?? '');
  }

  @Post('/logout')
  async logout(request: HTTPRequest): Promise<void> {
    await sessions.SendMessage('Close', request.cookies.session ?? '');
    request.SetCookie('session', '', { maxAge: 0 });
    request.Reply(204);
  }
}

const salt = randomBytes(16);
const key = await hash(process.env.PASSWORD ?? 'secret', salt, 32);
const listener = new HTTPListener(new Site({ user: 'ada', salt, key }), {
  host: '127.0.0.1',
  port: Number(process.env.PORT ?? 8080),
});
await listener.Run();
console.log(`http://127.0.0.1:${listener.port}/`);
