// Recurrent layers, each as one RNN, GRU or LSTM node for both of its directions.

import { eye, zeros } from "../../../../../autograd";
import type { Cell } from "../../../../../kernels/signatures";
import { translation, type OnnxValue, type Translations } from "../call";
import { fixed } from "../sizes";
import type { Wire, Writer } from "../writer";
import { scanLayer } from "./scan";

/** The operator of each cell, and which of PyTorch's gates comes in each of its places. */
const cells = {
  tanh: { type: "RNN", order: [0] },
  relu: { type: "RNN", order: [0] },
  gru: { type: "GRU", order: [1, 0, 2] },
  lstm: { type: "LSTM", order: [0, 3, 1, 2] },
};

export interface Layer {
  readonly cell: Cell;
  readonly direction: "forward" | "reverse" | "bidirectional";
  readonly size: number;
  /** The weights of the input and of the hidden state, in PyTorch's layout, for each direction. */
  readonly weights: readonly [readonly Wire[], readonly Wire[]];
  /** The bias of the input and then that of the hidden state, for each direction in turn. */
  readonly biases: readonly Wire[];
  readonly state: readonly (Wire | undefined)[];
  readonly lengths?: Wire;
}

/**
 * Gives the output `[steps, directions, batch, size]`, and each part of the final state. The weights
 * keep their names and layout, and a runtime folds the nodes that rearrange them as it loads.
 */
function writeLayer(graph: Writer, x: OnnxValue, layer: Layer): Wire[] {
  if (x.dtype === "float64") return scanLayer(graph, x, layer);
  const { cell, direction, size, weights, biases, state, lengths } = layer;
  const { type, order } = cells[cell];
  const directions = weights[0].length;
  const packed = (parts: readonly Wire[], shape: readonly number[]): Wire => {
    let all = parts.length > 1 ? graph.add("Concat", parts, { axis: 0 }) : parts[0];
    if (order.length > 1) {
      const gates = graph.add("Reshape", [all, graph.ints([parts.length, order.length, -1])]);
      all = graph.add("Gather", [gates, graph.ints(order)], { axis: 1 });
    }
    return graph.add("Reshape", [all, graph.ints([directions, ...shape])]);
  };
  const matrices = weights.map((parts) => packed(parts, [order.length * size, -1]));
  const bias = biases.length > 0 ? packed(biases, [-1]) : undefined;
  const attributes = {
    direction,
    hidden_size: size,
    linear_before_reset: cell === "gru" ? 1 : undefined,
    activations: cell === "relu" ? weights[0].map(() => "Relu") : undefined,
  };
  return graph.addAll(
    type,
    [x, ...matrices, bias, lengths, ...state],
    attributes,
    1 + state.length,
  );
}

/** Whether a state is the zeros that a layer starts from by default, as the operators do. */
function isBlank({ producer }: OnnxValue): boolean {
  if (producer?.op === "full")
    return producer.traced.every((attrs) => Reflect.get(attrs, "value") === 0);
  return (
    (producer?.op === "reshape" || producer?.op === "sliceAlong") && isBlank(producer.inputs[0])
  );
}

export const recurrent = {
  recurrentLayer: translation<{ cell: Cell; directions: number; hasLengths: boolean }>({
    write: ({ inputs: [x, ...rest], attrs: { cell, directions, hasLengths } }, graph) => {
      const state = rest.splice(0, cell === "lstm" ? 2 : 1);
      const lengths = hasLengths ? graph.cast(rest.splice(-1)[0], "int32") : undefined;
      const [input, hidden, inputBias, hiddenBias] = [0, 1, 2, 3].map(() =>
        rest.splice(0, directions),
      );
      const size = fixed("the hidden size", state[0].dims[2]);
      const [y, ...final] = writeLayer(graph, x, {
        cell,
        direction: directions > 1 ? "bidirectional" : "forward",
        size,
        weights: [input, hidden],
        biases: inputBias.flatMap((bias, i) => [bias, hiddenBias[i]]),
        state: state.map((part) => (x.dtype === "float32" && isBlank(part) ? undefined : part)),
        lengths,
      });
      if (directions === 1) return [graph.add("Squeeze", [y, graph.ints([1])]), ...final];
      const sideBySide = graph.add("Transpose", [y], { perm: [0, 2, 1, 3] });
      return [graph.add("Reshape", [sideBySide, graph.ints([0, 0, 2 * size])]), ...final];
    },
  }),
  // In a graph, the input's share of the gates is computed already, so its weight is the identity.
  recurrent: ({ inputs: [gates, weight, bias, ...state], attrs: { cell, reverse } }, graph) => {
    const [rows, size] = weight.dims.map((each) => fixed("the hidden size", each));
    const { dtype } = gates;
    const [y, , c] = writeLayer(graph, gates, {
      cell,
      direction: reverse ? "reverse" : "forward",
      size,
      weights: [[graph.constant(eye(rows, { dtype }))], [weight]],
      biases: [graph.constant(zeros([rows], { dtype })), bias],
      state: state.map((part) => graph.add("Unsqueeze", [part, graph.ints([0])])),
    });
    const output = graph.add("Squeeze", [y, graph.ints([1])]);
    return c ? [output, graph.add("Squeeze", [c, graph.ints([0])])] : output;
  },
} satisfies Translations;
