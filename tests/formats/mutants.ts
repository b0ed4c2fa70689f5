// Seeded damage to files, and what every reader owes a damaged file.

import * as assert from "uvu/assert";
import { uniformNumbers } from "../../autograd";
import { GradsmithError } from "../../kernels/base/errors";
import { concat } from "./support";

/** Set MUTANTS to try more of each file than a quick run does. */
const COUNT = Number(process.env.MUTANTS ?? 60);
const MAX_GROWTH = 2 ** 28;

type Below = (limit: number) => number;
export type Mutation = (bytes: Uint8Array, below: Below) => Uint8Array;

const pick = <Item>(items: readonly Item[], below: Below) => items[below(items.length)];

/** What sizes and offsets go wrong with, in either byte order and as varints. */
const EXTREMES = ["00", "ff", "7f", "80", "ffff", "00000000", "ffffffff", "ffffff7f", "7fffffff"]
  .concat(["ffffffff07", "ffffffffffffffff", "ffffffffffffffffff01", "20".repeat(60) + "e9"])
  .map((hex) => Buffer.from(hex, "hex"));

export const ofBytes: Mutation = (bytes, below) => {
  // Headers are short, and hold most of what can go wrong.
  const at = below(below(3) === 0 ? Math.min(bytes.length, 128) : bytes.length);
  const [from, length, extreme] = [below(bytes.length), 1 + below(16), pick(EXTREMES, below)];
  const splice = (removed: number, added: ArrayLike<number>) =>
    concat(bytes.subarray(0, at), added, bytes.subarray(at + removed));
  const changes = [
    () => splice(1, [bytes[at] ^ (1 << below(8))]),
    () => splice(1, [bytes[at] + pick([-1, 1], below)]),
    () => splice(1, [below(256)]),
    () => splice(extreme.length, extreme),
    () => splice(length, bytes.subarray(from, from + length)),
    () => pick([splice(length, []), splice(0, extreme), splice(Infinity, [])], below),
  ];
  return pick(changes, below)();
};

// prettier-ignore
const ODD_VALUES = [
  null, true, false, 0, -1, 1, 2, 0.5, 1e6, 2 ** 31, 2 ** 53, 1e300, "", "0", "-1", "constructor",
  "__proto__", "..", "\0", [], [[]], [null], [-1], [2 ** 31, 2 ** 31], {}, { toString: 0 },
];

/** Leaves the JSON sound, and changes, moves or removes one value in it. */
export const ofJson: Mutation = (bytes, below) => {
  const top = { value: JSON.parse(Buffer.from(bytes).toString()) };
  const places = [];
  const visit = (holder) => {
    // A long list of weights would draw every change.
    for (const key of Object.keys(holder).slice(0, Array.isArray(holder) ? 12 : Infinity)) {
      places.push([holder, key]);
      if (typeof holder[key] === "object" && holder[key] !== null) visit(holder[key]);
    }
  };
  visit(top);
  const [[holder, key], [other, otherKey]] = [pick(places, below), pick(places, below)];
  const odd = pick(ODD_VALUES, below);
  holder[key] = structuredClone(pick([odd, odd, other[otherKey], undefined], below));
  return concat(JSON.stringify(top.value ?? null));
};

/** Puts another word of the text, or an odd one, in the place of one. */
export const ofWords: Mutation = (bytes, below) => {
  const words = Buffer.from(bytes).toString("latin1").split(/\b/);
  const odd = JSON.stringify(pick(ODD_VALUES, below));
  words[below(words.length)] = pick([odd, odd.replaceAll('"', ""), pick(words, below)], below);
  return new Uint8Array(Buffer.from(words.join(""), "latin1"));
};

/** Each mutant of `sample` must load, or give one of our own errors, without taking much memory. */
export async function checkMutants(
  sample: Uint8Array,
  mutations: readonly Mutation[],
  load: (bytes: Uint8Array) => Promise<unknown>,
) {
  await load(sample);
  let refused = 0;
  for (let seed = 0; seed < COUNT; seed++) {
    const next = uniformNumbers(`mutant/${seed}`);
    const below = (limit: number) => Math.floor(next() * limit);
    const mutate = mutations[seed % mutations.length];
    const once = mutate(sample, below);
    const mutant = below(3) === 0 && mutate === ofBytes ? mutate(once, below) : once;
    const before = process.memoryUsage().arrayBuffers;
    await load(mutant).catch((error) => {
      assert.instance(error, GradsmithError, `mutant ${seed}: ${error.stack}`);
      assert.not.match(error.message, "fit in memory", `mutant ${seed}: ${error.message}`);
      refused++;
    });
    const growth = process.memoryUsage().arrayBuffers - before;
    assert.ok(growth < MAX_GROWTH, `mutant ${seed} took ${growth} bytes`);
  }
  assert.ok(refused > 0, "no mutant was refused");
}
