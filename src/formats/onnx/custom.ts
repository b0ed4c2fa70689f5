// The operators that users register. It is apart from the standard ones, which load on first use.

import { badArgument, checkFunction, checkInteger, checkOptions } from "../../../autograd";
import type { Operator } from "./operator";

const registered = new Map<string, Operator>();

export function normalizeDomain(domain: string): string {
  return domain === "ai.onnx" ? "" : domain;
}

export function customOperator(domain: string, type: string): Operator | undefined {
  return registered.size > 0 ? registered.get(JSON.stringify([domain, type])) : undefined;
}

export interface RegisterOptions {
  /** Defaults to that of the standard operators. */
  readonly domain?: string;
  /** The first opset of the domain for which `run` is right. Defaults to 1. */
  readonly since?: number;
}

/**
 * Gives the nodes of `type` a meaning in models that are loaded from now on, also in place of a
 * standard one. `run` is written in tensor operators, so it trains and compiles like the rest.
 */
export function registerOperator(
  type: string,
  run: Operator["run"],
  options: RegisterOptions = {},
): void {
  const owner = "onnx.registerOperator";
  const { domain = "", since = 1 } = checkOptions(owner, options, ["domain", "since"]);
  if (typeof type !== "string" || !type) throw badArgument(owner, "an operator's name", type);
  if (typeof domain !== "string") throw badArgument(owner, "domain to be a string", domain);
  registered.set(JSON.stringify([normalizeDomain(domain), type]), {
    since: checkInteger(owner, "since", since, 1),
    // Nothing says that it draws no random numbers.
    random: true,
    run: checkFunction(owner, "its second argument", run),
  });
}
