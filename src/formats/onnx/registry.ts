// Finds the operator of each node, and lists at once all that a model needs and we lack.

import { FileError, GradsmithError } from "../../../kernels/base/errors";
import { customOperator } from "./custom";
import { describeNode, graphsIn, type OnnxGraph, type OnnxNode } from "./graph";
import { NodeSettings, type Operator } from "./operator";
import { domains } from "./ops/domains";

/** The newest opset whose meanings the standard operators have. */
export const LATEST_OPSET = 29;

const MAX_LISTED = 100;

const bound = new WeakMap<OnnxNode, Operator>();

const foreign = new WeakSet<OnnxNode>();

/** Gives a node from another kind of file its operator. */
export function bindForeign(node: OnnxNode, operator: Operator): OnnxNode {
  bound.set(node, operator);
  foreign.add(node);
  return node;
}

/** Whether `node` would mean nothing in an ONNX file. */
export const isForeign = (node: OnnxNode): boolean => foreign.has(node);

function findOperator({ domain, type }: OnnxNode): Operator | undefined {
  const table = domains.get(domain) ?? {};
  return customOperator(domain, type) ?? (Object.hasOwn(table, type) ? table[type] : undefined);
}

/** The operator that `node` had when it was first asked for. */
export function operatorOf(node: OnnxNode): Operator {
  const operator = bound.get(node) ?? findOperator(node);
  if (!operator) throw new GradsmithError(`${describeNode(node)} has no operator.`);
  bound.set(node, operator);
  return operator;
}

/** What is missing for `node` to run, if anything. */
function lackOf(node: OnnxNode): string | undefined {
  const title = node.domain ? `${node.domain}.${node.type}` : node.type;
  if (!findOperator(node)) return title;
  const operator = operatorOf(node);
  const tooNew = node.version > LATEST_OPSET && !customOperator(node.domain, node.type);
  if (node.version < operator.since || tooNew) return `${title} of opset ${node.version}`;
  return lackOfFeature(title, operator, new NodeSettings(node));
}

export function lackOfFeature(
  title: string,
  operator: Operator,
  node: NodeSettings,
): string | undefined {
  try {
    const feature = operator.unsupported?.(node);
    return feature && `${title} with ${feature}`;
  } catch (error) {
    if (!(error instanceof GradsmithError)) throw error;
    return `${title}: ${error.message.replace(/\.$/, "")}`;
  }
}

/** Throws a list of all that `find` misses in `nodes`, if it misses anything. */
export function checkLacks(
  file: string,
  nodes: readonly OnnxNode[],
  find: typeof lackOf,
  advice: string,
): void {
  const lacking = new Map<string, OnnxNode[]>();
  for (const node of nodes) {
    const lack = find(node);
    if (lack && !lacking.get(lack)?.push(node)) lacking.set(lack, [node]);
  }
  if (lacking.size === 0) return;
  const lines = [...lacking].slice(0, MAX_LISTED).map(([lack, [{ name }, ...others]]) => {
    const more = others.length > 0 ? ` and ${others.length} more` : "";
    return `\n  ${lack} (node ${JSON.stringify(name)}${more})`;
  });
  if (lacking.size > MAX_LISTED) lines.push(`\n  and ${lacking.size - MAX_LISTED} others`);
  throw new FileError(`${file}: the model has unsupported operators:${lines.join("")}\n${advice}`);
}

export function checkSupported(file: string, graph: OnnxGraph): void {
  const nodes = graphsIn(graph).flatMap((each) => each.nodes);
  checkLacks(file, nodes, lackOf, "onnx.registerOperator adds one of your own.");
}
