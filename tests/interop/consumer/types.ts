// Compiles only if the package's types resolve, and have not decayed to `any`.

import { F, fit, loadTensors, nn, optim, randn, tensor, type Tensor } from "gradsmith";
import { trace } from "gradsmith";
import { WaveNet } from "gradsmith/audio";
import { init } from "gradsmith/distributed";
import { line } from "gradsmith/plot";
import { quantize } from "gradsmith/quantize";
import { readTable } from "gradsmith/tabular";
import { loadImage } from "gradsmith/vision";

/** Takes only an argument whose type is known. */
declare function known<Type>(value: 0 extends 1 & Type ? never : Type): void;

class Net extends nn.Module {
  linear = new nn.Linear(4, 3);
  forward(x: Tensor): Tensor {
    return this.linear.forward(x).relu();
  }
}

const model = new Net();
const optimizer = new optim.AdamW(model.parameters(), { lr: 1e-3, weightDecay: 0.01 });
const loss = F.crossEntropy(model.forward(randn([2, 4])), tensor([0, 2], { dtype: "int64" }));

known(loss);
known(loadImage("a.png"));
readTable("a.csv").then((table) => known(table.rowCount));
known(new WaveNet().stream().process(new Float32Array(64)));
known(quantize(model).forward(randn([2, 4])));
init().then((group) => known(group.allReduce(loss)));
known(line(loss).toSVG());
known(loss.data());
known(loss.item());
known(loss.shape[0]);
known(model.linear.weight);
known(model.stateDict()["linear.bias"]);
known(optimizer.paramGroups[0].lr);
loadTensors("weights.safetensors").then((tensors) => known(tensors.weight));
fit(model, [[randn([2, 4]), randn([2, 3])]], F.mseLoss, optimizer, {
  metrics: { size: (output, target) => (known(output), known(target), output.abs().mean()) },
}).then((history) => known(history.bestEpoch));

// A node is open to any name and attribute, and can be built from plain data.
const graph = trace((x: Tensor) => x.softmax(0), randn([2]));
const op: string = "logSoftmax";
known(graph.rewrite((node) => (node.op === "mine" && node.attrs.dim ? node.inputs[0] : undefined)));
known(graph.with({ nodes: graph.nodes.map((node) => ({ ...node, op, attrs: { dim: 0 } })) }));

export const value: number = loss.item();

// @ts-expect-error: `known` does refuse an `any`.
known(JSON.parse("0"));
// @ts-expect-error: there is no such dtype.
tensor([1], { dtype: "float8" });
// @ts-expect-error: there is no such option.
new nn.Conv2d(1, 8, 3, { paddding: 1 });
