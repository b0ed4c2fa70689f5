// Fusing chains of elementwise operators into single kernels.

import { isFloat, type DType } from "../../kernels/base/dtype";
import type { ElementwiseFunction, ProgramStep } from "../../kernels/elementwise";
import { sameShape } from "../../kernels/base/shape";
import { Graph } from "../graph/graph";
import {
  countUses,
  isElementwise,
  lookUp,
  valuesOf,
  withoutDeadNodes,
  type GraphData,
  type Node,
  type Source,
  type Value,
} from "../graph/ir";

/**
 * Nodes of one shape that become one kernel, at the position of the last of them. Once a node outside
 * the group reads one of their values, the group is sealed: a later member would move it past that reader.
 */
interface Group {
  members: Node[];
  float: DType | undefined;
  sealed: boolean;
}

/** The float dtype of a node that can be fused, or `"bool"` if it has none. Otherwise `undefined`. */
function programType(node: Node, values: ReadonlyMap<string, Value>): DType | undefined {
  if (!isElementwise(node.op)) return undefined;
  const dtypes = [...node.inputs.map((name) => lookUp(values, name)), ...node.outputs].map(
    ({ dtype }) => dtype,
  );
  const float = dtypes.find(isFloat) ?? "bool";
  return dtypes.every((dtype) => dtype === float || dtype === "bool") ? float : undefined;
}

function findGroups(graph: GraphData, values: ReadonlyMap<string, Value>): Map<string, Group> {
  const groupOf = new Map<string, Group>();
  for (const node of graph.nodes) {
    const type = programType(node, values);
    let own: Group | undefined = type && {
      members: [node],
      float: type === "bool" ? undefined : type,
      sealed: false,
    };
    if (own) groupOf.set(node.name, own);
    for (const name of node.inputs) {
      const other = groupOf.get(name);
      if (!other || other === own) continue;
      const sameType = !own?.float || !other.float || own.float === other.float;
      const isSameShape = sameShape(lookUp(values, name).shape, node.outputs[0].shape);
      if (!own || other.sealed || !sameType || !isSameShape) {
        other.sealed = true;
        continue;
      }
      // Moving the smaller group keeps a chain of any length linear.
      const [small, large]: Group[] =
        own.members.length < other.members.length ? [own, other] : [other, own];
      for (const member of small.members) {
        large.members.push(member);
        groupOf.set(member.name, large);
      }
      large.float ??= small.float;
      own = large;
    }
  }
  return groupOf;
}

/** One node for `members`, which are in order. Its outputs are the values that others read. */
function toNode(
  members: readonly Node[],
  values: ReadonlyMap<string, Value>,
  uses: ReadonlyMap<string, number>,
): Node {
  const steps: ProgramStep[] = [];
  const inputs: string[] = [];
  const positions = new Map<string, number>();
  const reads = new Map<string, number>();
  const load = (name: string): ProgramStep => {
    const value = lookUp(values, name) as Value | Source;
    // One input must stay to give the shape, even if all are scalars.
    const isScalar = "kind" in value && value.kind === "constant" && value.shape.length === 0;
    if (isScalar && inputs.length > 0)
      return { op: "constant", dtype: value.dtype, value: Number(value.tensor.storage.values[0]) };
    return { op: "input", dtype: value.dtype, index: inputs.push(name) - 1 };
  };
  for (const member of members) {
    const args = member.inputs.map((name) => {
      reads.set(name, (reads.get(name) ?? 0) + 1);
      if (!positions.has(name)) positions.set(name, steps.push(load(name)) - 1);
      return lookUp(positions, name);
    });
    const step = { op: member.op as ElementwiseFunction, dtype: member.outputs[0].dtype, args };
    positions.set(member.name, steps.push(step) - 1);
  }
  const outputs = members
    .map((member) => member.outputs[0])
    .filter(({ name }) => (uses.get(name) ?? 0) > (reads.get(name) ?? 0))
    .reverse();
  const program = { steps, results: outputs.map(({ name }) => lookUp(positions, name)) };
  const fusedFrom = members.flatMap((member) => member.fusedFrom ?? member.name);
  return { name: outputs[0].name, op: "fused", inputs, attrs: { program }, outputs, fusedFrom };
}

/** Turns each connected run of elementwise nodes of one shape, however long, into one node. */
export function fuseElementwise(original: Graph): Graph {
  const graph = withoutDeadNodes(original);
  const values = valuesOf(graph);
  const uses = countUses(graph);
  const groupOf = findGroups(graph, values);
  const passed = new Map<Group, Node[]>();
  const nodes = graph.nodes.flatMap((node) => {
    const group = groupOf.get(node.name);
    if (!group || group.members.length === 1) return [node];
    const members = passed.get(group) ?? [];
    passed.set(group, members);
    return members.push(node) === group.members.length ? [toNode(members, values, uses)] : [];
  });
  return new Graph(withoutDeadNodes({ ...graph, nodes }));
}
