// A recurrent layer as a Scan over its steps, since ONNX Runtime's own layers lack `float64`.

import type { Cell } from "../../../../../kernels/signatures";
import type { DataType } from "../../proto/data-types";
import type { Port, Wire, Writer } from "../writer";
import type { Layer } from "./recurrent";

/** ONNX Runtime needs the rank of what a step gives, which is a row for each sample. */
const port = (wire: Wire, type: DataType = "float64"): Port => ({
  name: wire.name,
  wire,
  type: { kind: "tensor", type, shape: [null, null] },
});

/** The next state, from the shares of the gates that the input and the hidden state give. */
function nextState(
  graph: Writer,
  cell: Cell,
  size: number,
  shares: readonly Wire[],
  [h, c]: readonly Wire[],
): Wire[] {
  const of = (type: string, ...inputs: Wire[]): Wire => graph.add(type, inputs);
  const part = (x: Wire, i: number): Wire =>
    of("Slice", x, ...[i * size, (i + 1) * size, 1].map((each) => graph.ints([each])));
  const sum = of("Add", ...shares);
  const gate = (i: number): Wire => of("Sigmoid", part(sum, i));
  if (cell === "tanh") return [of("Tanh", sum)];
  if (cell === "relu") return [of("Relu", sum)];
  if (cell === "gru") {
    const fresh = of("Tanh", of("Add", part(shares[0], 2), of("Mul", gate(0), part(shares[1], 2))));
    return [of("Add", fresh, of("Mul", gate(1), of("Sub", h, fresh)))];
  }
  const kept = of("Add", of("Mul", gate(1), c), of("Mul", gate(0), of("Tanh", part(sum, 2))));
  return [of("Mul", gate(3), of("Tanh", kept)), kept];
}

/** Whether each sequence has each step of `x`, as `[steps, batch, 1]`. */
function presentSteps(graph: Writer, x: Wire, lengths: Wire): Wire {
  const count = graph.add("Gather", [graph.add("Shape", [x]), graph.scalar(0)]);
  return graph.add("Less", [
    graph.add("Unsqueeze", [graph.range(count), graph.ints([1, 2])]),
    graph.add("Unsqueeze", [graph.cast(lengths, "int64"), graph.ints([1])]),
  ]);
}

/** Each part of the final state `[batch, size]` of direction `i`, and then its output. */
function scanDirection(graph: Writer, x: Wire, layer: Layer, i: number): Wire[] {
  const { cell, direction, size, weights, biases, lengths } = layer;
  const [inputBias, hiddenBias] = biases.slice(2 * i);
  const products = graph.add("MatMul", [
    x,
    graph.add("Transpose", [weights[0][i]], { perm: [1, 0] }),
  ]);
  const scanned = [inputBias ? graph.add("Add", [products, inputBias]) : products];
  if (lengths) scanned.push(presentSteps(graph, x, lengths));
  const body = graph.subgraph(() => {
    const state = layer.state.map(() => ({ name: "state" }));
    const [share, present] = scanned.map(() => ({ name: "step" }));
    const hidden = graph.add("Gemm", [state[0], weights[1][i], hiddenBias], { transB: 1 });
    const next = nextState(graph, cell, size, [share, hidden], state);
    const absent = [...state, graph.scalar(0, "float64")];
    const outputs = [...next, next[0]].map((y, n) =>
      port(present ? graph.add("Where", [present, y, absent[n]]) : y),
    );
    const inputs = [...state, share].map((wire) => port(wire));
    return { name: cell, inputs: present ? [...inputs, port(present, "bool")] : inputs, outputs };
  });
  const isReverse = Number(direction === "reverse" || i > 0);
  const first = layer.state.map((part) => graph.add("Gather", [part, graph.scalar(i)]));
  const attributes = {
    body: { graph: body },
    num_scan_inputs: scanned.length,
    scan_input_directions: scanned.map(() => isReverse),
    scan_output_directions: [isReverse],
  };
  return graph.addAll("Scan", [...first, ...scanned], attributes, first.length + 1);
}

/** Gives the output `[steps, directions, batch, size]`, and each part of the final state. */
export function scanLayer(graph: Writer, x: Wire, layer: Layer): Wire[] {
  const results = layer.weights[0].map((_, i) => scanDirection(graph, x, layer, i));
  const stacked = (index: number, axis: number): Wire => {
    const parts = results.map((each) => graph.add("Unsqueeze", [each[index], graph.ints([axis])]));
    return graph.add("Concat", parts, { axis });
  };
  return [stacked(layer.state.length, 1), ...layer.state.map((_, index) => stacked(index, 0))];
}
