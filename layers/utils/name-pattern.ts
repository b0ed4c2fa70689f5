// Choosing a module's members by their dotted names.

import { badArgument, kindOf } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";

/**
 * A regular expression matches any part of a dotted name. A string matches a whole name, or the path
 * of a module that holds the member, and `*` in it stands for any text. A list matches if any does.
 */
export type NamePattern = string | RegExp | readonly (string | RegExp)[];

function toRegExp(owner: string, pattern: string | RegExp): RegExp {
  if (kindOf(pattern) === "RegExp") return pattern as RegExp;
  if (typeof pattern !== "string")
    throw badArgument(owner, "a name or a regular expression", pattern);
  const parts = pattern.split("*").map((part) => part.replace(/\W/g, "\\$&"));
  return new RegExp(`^${parts.join(".*")}(\\.|$)`);
}

/** The members that `patterns` choose. A pattern that chooses none is a mistake, and so an error. */
export function matching<Member>(
  owner: string,
  members: readonly [string, Member][],
  patterns: NamePattern,
): Member[] {
  return [patterns].flat().flatMap((pattern) => {
    const expression = toRegExp(owner, pattern);
    const chosen = members.filter(([name]) => name.search(expression) >= 0);
    if (chosen.length > 0) return chosen.map(([, member]) => member);
    const names = members.slice(0, 6).map(([name]) => name);
    if (members.length > names.length) names.push("...");
    throw new ArgumentError(
      `${owner}: no name matches ${pattern}. The names are ${names.join(", ") || "none"}.`,
    );
  });
}
