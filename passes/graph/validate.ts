// Checking that a graph is well formed.

import { binaryFunctions, comparisons } from "../../kernels/elementwise";
import { GraphError } from "../../kernels/base/errors";
import { formatSpec, sameSpec, type Spec } from "../../kernels/base/shape";
import { inferNode } from "./draft";
import { isElementwise, type GraphData, type Node, type Source, type Value } from "./ir";

const formatSpecs = (specs: readonly Spec[]): string => specs.map(formatSpec).join(", ");

const binary = new Set<string>([...binaryFunctions, ...comparisons]);

/** How many inputs an elementwise operator takes. Its shape rule would broadcast any number. */
function arityOf(op: string): number | undefined {
  if (!isElementwise(op)) return undefined;
  return op === "where" ? 3 : binary.has(op) ? 2 : 1;
}

/** Everything that is wrong with a graph. */
function problemsOf(graph: GraphData): string[] {
  const problems: string[] = [];
  const defined = new Map<string, Value>();
  const define = (value: Value): void => {
    if (defined.has(value.name)) problems.push(`Two values are named "${value.name}".`);
    defined.set(value.name, value);
  };
  const read = (reader: string, name: string): Value | undefined => {
    if (!defined.has(name))
      problems.push(`${reader} reads "${name}", which nothing before it defines.`);
    return defined.get(name);
  };
  const expectLike = (
    subject: string,
    expected: Spec | undefined,
    found: Spec | undefined,
  ): void => {
    if (!expected || !found || sameSpec(expected, found)) return;
    problems.push(`${subject} should be ${formatSpec(expected)}, but is ${formatSpec(found)}.`);
  };

  const checkSource = (source: Source): void => {
    if (source.kind === "grad")
      expectLike(`"${source.name}"`, read(`"${source.name}"`, source.of), source);
    if ("tensor" in source) expectLike(`The tensor of "${source.name}"`, source, source.tensor);
    define(source);
  };
  const checkNode = (node: Node): void => {
    const inputs = node.inputs.flatMap((name) => read(`Node "${node.name}"`, name) ?? []);
    if (node.outputs[0]?.name !== node.name)
      problems.push(`Node "${node.name}" lacks an output of its name.`);
    node.outputs.forEach(define);
    if (inputs.length < node.inputs.length) return;
    const arity = arityOf(node.op) ?? inputs.length;
    if (arity !== inputs.length)
      problems.push(
        `Node "${node.name}": ${node.op} takes ${arity} inputs, but has ${inputs.length}.`,
      );
    try {
      const [inferred, declared] = [inferNode(node, inputs), node.outputs].map(formatSpecs);
      if (inferred !== declared)
        problems.push(
          `Node "${node.name}" declares ${declared}, but ${node.op} gives ${inferred}.`,
        );
    } catch (error) {
      problems.push((error as Error).message);
    }
  };

  graph.sources.forEach(checkSource);
  const kinds = new Map(graph.sources.map(({ name, kind }) => [name, kind]));
  const updated = new Set(graph.updates.map(({ target }) => target));
  for (const node of graph.prelude) {
    const varying = node.inputs.find(
      (name) => updated.has(name) || !["state", "constant", undefined].includes(kinds.get(name)),
    );
    if (varying)
      problems.push(`Node "${node.name}" is in the prelude, but "${varying}" differs on each run.`);
    checkNode(node);
  }
  graph.nodes.forEach(checkNode);

  for (const { name, value } of graph.outputs) read(`Output "${name}"`, value);
  if (updated.size < graph.updates.length) problems.push("A source is updated twice.");
  for (const { target, value } of [...graph.updates, ...graph.gradients]) {
    if (!["state", "input", "grad"].includes(kinds.get(target) ?? ""))
      problems.push(`"${target}" is not a source that can be written.`);
    if (value !== null)
      expectLike(
        `What is written to "${target}"`,
        defined.get(target),
        read(`The write to "${target}"`, value),
      );
  }
  return problems;
}

export function validate(graph: GraphData): void {
  const problems = problemsOf(graph);
  if (problems.length === 0) return;
  const more = problems.length > 10 ? [`And ${problems.length - 10} more.`] : [];
  throw new GraphError(["The graph is malformed:", ...problems.slice(0, 10), ...more].join("\n  "));
}
