// How the members of each public namespace come to refuse extra arguments.

import { strictMember, strictOperator } from "../../kernels/base/strict";

/** Only the base classes call these, and an override declares just the parameters that it reads. */
const OPTIM_HOOKS = ["initialState", "rateAt"];

/** The other members of `passes` are the passes themselves, which only `optimize` calls. */
const PASS_RUNNERS = ["defineFlow", "optimize", "planMemory", "report"];

/** What the public `namespace` holds in place of its `member`. */
export function wrapMember(namespace: string, name: string, member: unknown): unknown {
  if (namespace === "F") return strictOperator(name, member as () => unknown);
  if (namespace === "optim") return strictMember(name, member, OPTIM_HOOKS);
  // Module's constructor is given the arguments of a user's class.
  if (namespace === "nn") return name === "Module" ? member : strictMember(name, member);
  if (namespace === "passes" && !PASS_RUNNERS.includes(name)) return member;
  return strictMember(`${namespace}.${name}`, member);
}
