// Dead-node elimination.

import { Graph } from "../graph/graph";
import { withoutDeadNodes } from "../graph/ir";

/** Drops the nodes and tensors that no output, update or gradient depends on. */
export function eliminateDeadNodes(graph: Graph): Graph {
  return new Graph(withoutDeadNodes(graph));
}
