export interface Member {
  /** Its index while it is on a roster, which can be only one. */
  place?: number | undefined;
}

/**
 * A set for members that come and go by the thousand. A `Set` moves to a new table every so often,
 * and once those are made in V8's old generation, each abandoned one keeps its members alive until
 * a full collection. Every young collection then copies them all, and takes ten times as long.
 */
export class Roster<Each extends Member> {
  readonly #members: Each[] = [];

  add(member: Each): void {
    member.place ??= this.#members.push(member) - 1;
  }

  delete(member: Each): void {
    const { place } = member;
    if (place === undefined) return;
    const last = this.#members.pop() as Each;
    if (last !== member) this.#members[place] = last;
    last.place = place;
    member.place = undefined;
  }

  /** In no order. Members may leave meanwhile, and those that join are passed over. */
  *[Symbol.iterator](): Iterator<Each> {
    for (const member of this.#members.slice()) if (member.place !== undefined) yield member;
  }
}
