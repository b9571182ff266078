// Every kind of fault at once, in a seeded order, under steady traffic.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { inParallel, MB, megabytes } from './tools.js';

const DESCRIPTORS = 256;
const WORKERS = 2;

/** A linear congruential generator: numbers from 0 up to 1. */
function generator(seed) {
  let state = seed;
  return () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
}

/** What went wrong, and the faults that may account for it. Each has a `from` and a `to`. */
class Ledger {
  served = 0;
  deaths = [];
  floods = [];
  losses = [];
  refusals = [];

  /** Adds an entry to `list` that lasts as long as `work`. */
  async during(list, entry, work) {
    list.push(Object.assign(entry, { from: performance.now(), to: Infinity }));
    await work();
    entry.to = performance.now();
  }

  /**
   * A client may find out late that its worker has died. One that never had a reply has no known
   * worker, and goes by the time alone.
   */
  get unexplained() {
    const overlaps = (one, other) => one.from <= other.to && other.from <= one.to;
    const explains = (death, loss) =>
      loss.thread ? loss.thread === death.thread && death.from <= loss.to : overlaps(death, loss);
    return [
      ...this.losses.filter((loss) => !this.deaths.some((death) => explains(death, loss))),
      ...this.refusals.filter((each) => !this.floods.some((flood) => overlaps(flood, each))),
    ];
  }
}

/** A client that knows its worker. `ask` resolves to the text, or to undefined once it is over. */
async function visit(server, ledger) {
  const client = server.open();
  const visitor = { thread: undefined, over: false, close: () => client.close() };
  visitor.ask = async (path) => {
    if (visitor.over) return undefined;
    const from = performance.now();
    const reply = await client.ask(path);
    const entry = { path, thread: visitor.thread, from, to: performance.now() };
    visitor.over = !reply?.keepAlive;
    if (!reply) ledger.losses.push(entry);
    else if (reply.status === 503) ledger.refusals.push(entry);
    else assert.equal(reply.status, 200, `${path} was answered with ${reply.status}`);
    return reply?.status === 200 ? reply.text : undefined;
  };
  visitor.thread = await visitor.ask('/thread');
  return visitor;
}

async function converse(server, ledger, requests) {
  const visitor = await visit(server, ledger);
  for (let count = 0; count < requests && !visitor.over; count++) {
    const text = `${visitor.thread}-${ledger.served++}`;
    assert.equal((await visitor.ask(`/say/${text}`)) ?? text, text);
    await delay(2);
  }
  visitor.close();
}

/** Asks on a connection that is still good. */
async function provoke(server, ledger, ask) {
  for (let done = false; !done; await delay(10)) {
    const visitor = await visit(server, ledger);
    done = !visitor.over;
    if (done) await ask(visitor);
    visitor.close();
  }
}

const harmless = (path) => (server, ledger) => provoke(server, ledger, ({ ask }) => ask(path));

const deadly = (path) => (server, ledger) =>
  provoke(server, ledger, ({ ask, thread }) =>
    ledger.during(ledger.deaths, { thread }, async () => {
      await ask(path);
      await server.until(({ workers }) => !workers.some(({ id }) => `${id}` === thread));
    }),
  );

const FAULTS = {
  crash: deadly('/exit'),
  spin: deadly('/spin'),
  rejection: harmless('/reject'),
  oddMessages: harmless('/odd'),
  reload: async (server) => assert.equal((await server.reload()).failedReloads, 0),
  async stalledOutput(server, ledger, chance) {
    server.output.pause();
    // 2 MB each, and so more than the 16 MiB that are kept.
    for (let count = 0; count < 10; count++) await harmless('/shout')(server, ledger);
    await delay(chance * 1500);
    server.output.resume();
  },
  flood: (server, ledger) =>
    ledger.during(ledger.floods, {}, async () => {
      const count = DESCRIPTORS + 100;
      for (const visitor of await inParallel(count, 50, () => visit(server, ledger)))
        visitor.close();
      await server.until(({ descriptors }) => descriptors < DESCRIPTORS / 2);
    }),
};

/** Each round has every fault once, two at a time, in an order of its own. */
async function storm(server, ledger, random, ms) {
  let [going, faults] = [true, 0];
  const traffic = inParallel(12, 12, async (lane) => {
    while (going) await converse(server, ledger, lane * 4);
  });
  const rounds = async () => {
    for (const end = performance.now() + ms; faults === 0 || performance.now() < end; ) {
      const plan = Object.values(FAULTS)
        .map((fault) => ({ fault, place: random(), pause: random() * 300, chance: random() }))
        .sort((one, other) => one.place - other.place);
      await inParallel(plan.length, 2, async (index) => {
        await delay(plan[index].pause);
        await plan[index].fault(server, ledger, plan[index].chance);
      });
      faults += plan.length;
    }
  };
  await Promise.all([traffic, rounds().finally(() => (going = false))]);
  await comeToRest(server, ledger);
  return faults;
}

async function comeToRest(server, ledger) {
  await server.until(
    ({ workers }) =>
      workers.length === WORKERS && workers.every(({ state }) => state === 'serving'),
  );
  // libuv keeps one more descriptor in a thread from its first socket on, so each must have had one.
  const visitors = [];
  while (new Set(visitors.map(({ thread }) => thread).filter(Boolean)).size < WORKERS)
    visitors.push(await visit(server, ledger));
  for (const visitor of visitors) visitor.close();
  await server.until(({ active }) => active === 0);
}

export async function mixedFaults({ start, short, seed }) {
  const server = await start({
    workers: WORKERS,
    acceptanceCount: 1000,
    timeouts: { stall: 2000 },
    logs: true,
    descriptors: DESCRIPTORS,
    // As in `endurance`, V8's young generation is held still.
    nodeFlags: ['--min-semi-space-size=4', '--max-semi-space-size=4'],
    // Otherwise glibc keeps a varying 0 to 40 MB of what has been freed, which would hide a leak.
    env: { MALLOC_MMAP_THRESHOLD_: '65536' },
  });
  const [ledger, random] = [new Ledger(), generator(seed)];
  // The first round takes memory that the allocator keeps for the next.
  let faults = await storm(server, ledger, random, 0);
  const before = await server.settled();
  faults += await storm(server, ledger, random, short ? 5000 : 60_000);
  const after = await server.settled();

  const { losses, refusals, unexplained } = ledger;
  const growth = after.memory - before.memory;
  assert.equal(
    unexplained.length,
    0,
    `with seed ${seed}, no fault explains ${JSON.stringify(unexplained.slice(0, 5))}`,
  );
  assert.ok(losses.length > 0 && after.restarts > 0, 'no worker died, so nothing has been shown');
  assert.ok(after.droppedRecords > 0, 'the output never stalled for long enough to matter');
  assert.ok(after.lost >= losses.length, `${losses.length} were lost, and ${after.lost} counted`);
  assert.ok(
    refusals.length > 0 && after.refused === refusals.length,
    `${refusals.length} were refused, and ${after.refused} counted`,
  );
  assert.ok(growth < 50 * MB, `memory grew by ${megabytes(growth)}`);
  assert.equal(after.descriptors, before.descriptors);
  return `${faults} faults with seed ${seed}, ${ledger.served} requests, ${losses.length} lost with their workers and ${refusals.length} refused in floods: memory ${megabytes(growth)} up, descriptors level`;
}
