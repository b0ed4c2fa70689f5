// The levels of a category, and the different ways in which one level is written.

import { quote } from "../../io/diagnose";
import { isNothing, TOTAL } from "../sources/spellings";
import type { Levels } from "../tables/arrays";

type Level = string | null;

/** What a level may differ by and still be the same, where no level has its exact spelling. */
function fold(level: string, isYesOrNo: boolean): string {
  const text = level.normalize("NFC").toLowerCase().replace(/\s+/g, " ").trim();
  const plain = text.replace(/^(-?\d+)[.,]0+$/, "$1").replace(/^(-?\d+),(\d+)$/, "$1.$2");
  if (!isYesOrNo) return plain;
  return plain.replace(/^(yes|y|t|1)$/, "true").replace(/^(no|n|f|0)$/, "false");
}

const areYesOrNo = (levels: readonly Level[]): boolean =>
  levels.every((each) => each === null || /^(true|false)$/.test(fold(each, true)));

/** The positions in `levels` of each one's spellings, by what they fold to. */
function spellingsIn(levels: readonly Level[]): Map<string, number[]> {
  const isYesOrNo = areYesOrNo(levels);
  const groups = new Map<string, number[]>();
  levels.forEach((level, i) => {
    if (level === null) return;
    const key = fold(level, isYesOrNo);
    if (!groups.get(key)?.push(i)) groups.set(key, [i]);
  });
  return groups;
}

/** Gives the position of a level among `known`, or -1. */
export function levelFinder(known: readonly Level[]): (level: Level) => number {
  const isYesOrNo = areYesOrNo(known);
  const exact = new Map(known.map((level, i) => [level, i]));
  const folded = spellingsIn(known);
  return (level) => {
    if (level === null || exact.has(level)) return exact.get(level) ?? -1;
    const alike = folded.get(fold(level, isYesOrNo));
    return alike?.length === 1 ? alike[0] : -1;
  };
}

/** The positions of the levels that are spellings of one, for each such set. */
export const alikeIn = (levels: readonly Level[]): number[][] =>
  [...spellingsIn(levels).values()].filter(({ length }) => length > 1);

/** `read` with each set of `alike` levels as the most frequent of them. */
export function merged(read: Levels, alike: readonly (readonly number[])[]): Levels {
  const { levels, codes } = read;
  if (alike.length === 0) return read;
  const counts = new Int32Array(levels.length);
  for (const code of codes) counts[code]++;
  const chosen = [...levels.keys()];
  for (const group of alike) {
    const most = group.reduce((a, b) => (counts[b] > counts[a] ? b : a));
    for (const code of group) chosen[code] = most;
  }
  return { levels, codes: codes.map((code) => chosen[code]) };
}

/** The levels of an input, in which all ways of saying that nothing is there are one. */
export function withOneMissing({ levels, codes }: Levels): Levels {
  const known = levels.map((level) => (isNothing(level ?? "") ? null : level));
  const first = known.indexOf(null);
  return { levels: known, codes: codes.map((code) => (known[code] === null ? first : code)) };
}

/** Names a row that is labelled as a total. Only the last of a sheet is left out in reading. */
export function noteTotals(name: string, { levels, codes }: Levels, notes: string[]): void {
  const code = levels.findIndex((level) => level !== null && TOTAL.test(level));
  if (code < 0) return;
  notes.push(
    `${quote(name)} is ${quote(String(levels[code]))} on row ${codes.indexOf(code) + 1}. ` +
      "If such rows sum others, remove them, since each is taken as a sample.",
  );
}
