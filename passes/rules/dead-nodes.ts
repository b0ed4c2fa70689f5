// Dead-node elimination.

import type { Graph } from "../graph/graph";
import { prune } from "./match";

/** Drops the nodes and tensors that no output, update or gradient depends on. */
export function eliminateDeadNodes(graph: Graph): Graph {
  return prune(graph);
}
