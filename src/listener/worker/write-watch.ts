// Tells a client that reads slowly from one that does not read. A socket takes more only when a
// third of the system's buffer is free, which at 10 kB/s can take minutes. So where writing stands
// still, the system is asked how much of that buffer the client has yet to acknowledge.
import { readFile } from 'node:fs/promises';

/** Linux lists every TCP socket here. Elsewhere, only what the socket takes counts as progress. */
const TABLES = ['/proc/net/tcp', '/proc/net/tcp6'];
const ROW = /^ *\d+: \w+:(\w+) \w+:(\w+) \w+ (\w+):/gm;
const LOOKS_PER_TIMEOUT = 4;

interface Writing {
  readonly progress: number;
  /** The socket's own, whatever a PROXY header says. */
  readonly remotePort: number | undefined;
}

let latest: { at: number; queues: Promise<Map<string, string>> } | undefined;

/** How long one connection's writing has stood still. It exists only while that is blocked. */
export class WriteWatch {
  readonly #output: Writing;
  readonly #ports: string;
  #progress: number;
  #movedAt: number;
  #lookedAt: number;
  #queue: string | undefined;

  constructor(output: Writing, localPort: number, now: number) {
    this.#output = output;
    this.#ports = `${localPort} ${output.remotePort}`;
    this.#progress = output.progress;
    this.#movedAt = now;
    this.#lookedAt = now;
  }

  hasStoodStill(timeout: number, now: number): boolean {
    if (this.#output.progress !== this.#progress) {
      this.#progress = this.#output.progress;
      this.#movedAt = now;
      this.#lookedAt = now;
    }
    const interval = timeout / LOOKS_PER_TIMEOUT;
    if (now - this.#lookedAt > interval) void this.#look(now, interval);
    return now - this.#movedAt > timeout;
  }

  async #look(now: number, interval: number): Promise<void> {
    this.#lookedAt = now;
    // One reading serves all connections that ask at about this time.
    if (!latest || now - latest.at > interval / 2) latest = { at: now, queues: readQueues() };
    const queue = (await latest.queues).get(this.#ports);
    if (this.#queue !== undefined && queue !== this.#queue) this.#movedAt = now;
    this.#queue = queue;
  }
}

/** The bytes that await acknowledgement, by the two ports. */
async function readQueues(): Promise<Map<string, string>> {
  const queues = new Map<string, string>();
  for (const table of TABLES) {
    const text = await readFile(table, 'latin1').catch(() => '');
    for (const [, local = '', remote = '', queue] of text.matchAll(ROW)) {
      const ports = `${Number.parseInt(local, 16)} ${Number.parseInt(remote, 16)}`;
      // Clients at two addresses may have one port. Each then gets the benefit of the doubt.
      queues.set(ports, `${queues.get(ports) ?? ''}${queue}`);
    }
  }
  return queues;
}
