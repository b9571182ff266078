import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Roster } from '../../src/utils/roster.ts';

const namesIn = (members) => [...members].map(({ name }) => name).sort();
const some = (length) => Array.from({ length }, (_, name) => ({ name }));

test('a roster holds what a Set would', () => {
  const steps = fc.array(fc.tuple(fc.nat(7), fc.boolean()), { size: 'medium' });
  const holdsTheSame = (taken) => {
    const [members, roster, set] = [some(8), new Roster(), new Set()];
    for (const [at, joins] of taken) {
      for (const each of [roster, set]) each[joins ? 'add' : 'delete'](members[at]);
      expect(namesIn(roster)).toEqual(namesIn(set));
    }
  };
  fc.assert(fc.property(steps, holdsTheSame), { seed: 14 });
});

test('members may leave during a pass, and none that stays is missed', () => {
  const [members, roster, met] = [some(5), new Roster(), []];
  for (const member of members) roster.add(member);
  for (const member of roster) {
    met.push(member);
    roster.delete(member);
    roster.delete(members[2]);
  }
  expect([namesIn(met), namesIn(roster)]).toEqual([[0, 1, 3, 4], []]);
});
