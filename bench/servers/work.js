// The work that every server does, so that all do the same. A server reads its set-up from the
// environment: APP names the application, and PORT, WORKERS and ROOT are what they say.
// LOG, TLS and HTTP2 switch those on, and UPSTREAM is where a proxy sends its requests.
import { pbkdf2Sync } from 'node:crypto';
import { readFileSync } from 'node:fs';

export const { APP, ROOT, LOG, UPSTREAM } = process.env;
export const PORT = Number(process.env.PORT);
export const WORKERS = Number(process.env.WORKERS ?? 1);
export const HTTP2 = Boolean(process.env.HTTP2);
export const TLS = process.env.TLS && {
  cert: readFileSync(`${ROOT}/cert.pem`, 'utf8'),
  key: readFileSync(`${ROOT}/key.pem`, 'utf8'),
};
export const HOST = '127.0.0.1';

export const HELLO = 'Hello, World!';
export const TEXT = 'text/plain; charset=utf-8';
export const JSON_TYPE = 'application/json; charset=utf-8';

/** 50 routes. The load asks for one in the middle. */
export const ROUTES = Array.from({ length: 50 }, (_, index) =>
  index === 25 ? '/api/users/:id' : `/api/things${index}/:id`,
);

export const user = (id) => ({ id, name: `User ${id}`, active: true });

/** Stands for I/O: the reply comes in a later turn of the event loop. */
export const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

/** Native work, since a plain loop would measure the JIT. */
export const derive = () => pbkdf2Sync('password', 'salt', 4000, 16, 'sha256').toString('hex');
