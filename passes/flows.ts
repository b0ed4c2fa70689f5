// Named flows of passes, and running a list of them.

import { badArgument, checkOptions } from "../autograd";
import { GraphError } from "../kernels/base/errors";
import { formatSpec } from "../kernels/base/shape";
import { formatTable } from "../kernels/base/table";
import { checkGraph, Graph } from "./graph/graph";
import { lookUp, valuesOf } from "./graph/ir";
import { recognizeActivations } from "./rules/activations";
import { simplifyAlgebra } from "./rules/algebra";
import { recognizeAttention } from "./rules/attention";
import { fuseBatchNormEpilogues } from "./rules/batch-norm-epilogues";
import { delayChannelsLast } from "./rules/channels-last";
import { foldConstants } from "./rules/constants";
import { eliminateDeadNodes } from "./rules/dead-nodes";
import { fuseElementwise } from "./rules/elementwise";
import { fuseEpilogues, fuseNormActivations } from "./rules/epilogues";
import { attendToHeadsInPlace } from "./rules/heads";
import { cancelLayoutChanges } from "./rules/layout";
import type { Pass } from "./rules/match";
import { recognizeNorms } from "./rules/norms";
import { foldBatchNorm, foldScales } from "./rules/scaling";
import { eliminateCommonSubexpressions } from "./rules/subexpressions";

/** Passes, and the names of flows or of built-in passes. */
export type PassList = readonly (Pass | string)[];

interface Flow {
  readonly requires: readonly string[];
  readonly passes: PassList;
}

const builtInFlows: Readonly<Record<string, Flow>> = {
  simplify: {
    requires: [],
    passes: [
      eliminateDeadNodes,
      cancelLayoutChanges,
      foldConstants,
      eliminateCommonSubexpressions,
      simplifyAlgebra,
      cancelLayoutChanges,
      eliminateCommonSubexpressions,
    ],
  },
  recognize: {
    requires: ["simplify"],
    passes: [recognizeActivations, recognizeNorms, recognizeAttention, cancelLayoutChanges],
  },
  fuse: {
    requires: ["recognize"],
    passes: [
      attendToHeadsInPlace,
      delayChannelsLast,
      fuseEpilogues,
      foldBatchNorm,
      foldScales,
      foldConstants,
      fuseEpilogues,
      fuseNormActivations,
      fuseBatchNormEpilogues,
      fuseElementwise,
    ],
  },
};

const flows = new Map(Object.entries(builtInFlows));
const builtInPasses = new Set([...flows.values()].flatMap(({ passes }) => passes as Pass[]));

/**
 * Names a list of passes. The flows that it `requires` run before it, unless they have run already.
 * Defining one of your own flows again replaces it.
 */
export function defineFlow(
  name: string,
  passes: PassList,
  options: { readonly requires?: readonly string[] } = {},
): void {
  const { requires = [] } = checkOptions("defineFlow", options, ["requires"]);
  if (typeof name !== "string" || Object.hasOwn(builtInFlows, name))
    throw badArgument("defineFlow", "a name that no built-in flow has", name);
  flows.set(name, {
    requires: [...checkList("defineFlow", requires)],
    passes: [...checkList("defineFlow", passes)],
  });
}

function checkList<List extends PassList>(owner: string, list: List): List {
  if (
    Array.isArray(list) &&
    list.every((item) => typeof item === "function" || typeof item === "string")
  )
    return list;
  throw badArgument(owner, "an array of passes and names of flows", list);
}

interface Scheduled {
  readonly pass: Pass;
  readonly flow: string;
}

function schedule(list: PassList, open: readonly string[], done: Set<string>): Scheduled[] {
  return list.flatMap((item): Scheduled[] => {
    const flow = typeof item === "string" ? flows.get(item) : undefined;
    if (typeof item === "string" && flow) {
      if (open.includes(item))
        throw new GraphError(`Flows require each other: ${[...open, item].join(" -> ")}.`);
      const inside = [...open, item];
      const required = flow.requires.flatMap((name) =>
        done.has(name) ? [] : schedule([name], inside, done),
      );
      const own = schedule(flow.passes, inside, done);
      done.add(item);
      return [...required, ...own];
    }
    const pass =
      typeof item === "function" ? item : [...builtInPasses].find(({ name }) => name === item);
    if (pass) return [{ pass, flow: open.at(-1) ?? "" }];
    throw new GraphError(
      `There is no flow or pass named "${String(item)}". The flows are ${[...flows.keys()].join(", ")}.`,
    );
  });
}

/** What a caller of a graph relies on. */
function signatureOf(graph: Graph): string {
  const values = valuesOf(graph);
  const outputs = graph.outputs.map(({ value }) => formatSpec(lookUp(values, value)));
  return `(${graph.inputs.map(formatSpec).join(", ")}) -> (${outputs.join(", ")})`;
}

/** Runs a pass. What a user's pass returns is checked, and an error names the pass. */
function runPass(pass: Pass, graph: Graph): Graph {
  const result = pass(graph);
  if (builtInPasses.has(pass)) return result;
  const owner = `The pass ${pass.name || "(anonymous)"}`;
  if (!(result instanceof Graph)) throw badArgument(owner, "to return a graph", result);
  try {
    result.validate();
  } catch (cause) {
    throw new GraphError(`${owner} broke the graph. ${(cause as Error).message}`, { cause });
  }
  const [before, after] = [graph, result].map(signatureOf);
  if (before !== after)
    throw new GraphError(`${owner} changed the graph from ${before} to ${after}.`);
  return result;
}

function scheduleFor(owner: string, graph: Graph, list: PassList): Scheduled[] {
  checkGraph(owner, graph);
  return schedule(checkList(owner, list), [], new Set());
}

/** Runs passes and flows in order; by default the flow `"fuse"`, which comes after all the others. */
export function optimize(graph: Graph, list: PassList = ["fuse"]): Graph {
  return scheduleFor("optimize", graph, list).reduce(
    (sofar, { pass }) => runPass(pass, sofar),
    graph,
  );
}

/** What one pass did. A node that changed its operator is both removed and added. */
export interface PassRecord {
  readonly pass: string;
  readonly flow: string;
  readonly nodesBefore: number;
  readonly nodesAfter: number;
  readonly removed: readonly string[];
  readonly added: readonly string[];
  readonly milliseconds: number;
}

export interface Report {
  /** The optimized graph. */
  readonly graph: Graph;
  readonly passes: readonly PassRecord[];
  /** A table with a row for each pass. */
  toString(): string;
}

function missingFrom(graph: Graph, other: Graph): string[] {
  const ops = new Map(other.nodes.map(({ name, op }) => [name, op]));
  return graph.nodes.filter(({ name, op }) => ops.get(name) !== op).map(({ name }) => name);
}

/** Like {@link optimize}, and also says what each pass did. */
export function report(original: Graph, list: PassList = ["fuse"]): Report {
  let graph = original;
  const passes = scheduleFor("report", graph, list).map(({ pass, flow }): PassRecord => {
    const [before, start] = [graph, performance.now()];
    graph = runPass(pass, before);
    const milliseconds = performance.now() - start;
    const changes = { removed: missingFrom(before, graph), added: missingFrom(graph, before) };
    return {
      pass: pass.name,
      flow,
      nodesBefore: before.nodes.length,
      nodesAfter: graph.nodes.length,
      ...changes,
      milliseconds,
    };
  });
  const rows = passes.map(({ flow, pass, removed, added, nodesAfter, milliseconds }) => [
    flow,
    pass,
    ...[removed.length, added.length, nodesAfter].map(String),
    milliseconds.toFixed(2),
  ]);
  return {
    graph,
    passes,
    toString: () => formatTable(["flow", "pass", "removed", "added", "nodes", "ms"], rows, 2),
  };
}
