// A layer with its own C++: GarNet, in which vertices talk through a few aggregators. It writes an
// HLS project into the folder that is given, or out/garnet.

import { arange, F, manualSeed, nn, randn, type Tensor } from "gradsmith";
import { FixedQuantizer, registerHlsLayer, toFixed } from "gradsmith/quantize";

/** From `[1, vertices, inputs]` to `[1, vertices, outputs]`. */
class GarNet extends nn.Module {
  readonly features: nn.Linear;
  readonly distances: nn.Linear;
  readonly output: nn.Linear;

  constructor(inputs: number, features: number, aggregators: number, outputs: number) {
    super();
    this.features = new nn.Linear(inputs, features, { bias: false });
    this.distances = new nn.Linear(inputs, aggregators, { bias: false });
    this.output = new nn.Linear(aggregators * features, outputs, { bias: false });
  }

  forward(x: Tensor): Tensor {
    const edges = this.distances.forward(x).square().neg().exp().unsqueeze(3);
    const gathered = edges.mul(this.features.forward(x).unsqueeze(2)).mean(1, { keepDim: true });
    return this.output.forward(edges.mul(gathered).flatten(2));
  }
}

/** A distance becomes the index of its edge's weight in a table of 256. */
const DISTANCE = "fixed<8,3,RND,SAT>";

registerHlsLayer(GarNet, (layer, { inputShapes: [[, V, I]], outputShape: [, , O], result }) => {
  const [P, S] = [layer.features.weight.size(0), layer.distances.weight.size(0)];
  const [toResult, toDistance] = [new FixedQuantizer(result), new FixedQuantizer(DISTANCE)];
  const distances = arange(256).sub(128).div(32);
  return {
    weights: {
      wf: layer.features.weight,
      wd: layer.distances.weight,
      wo: layer.output.weight,
      table: distances.square().neg().exp(),
      share: distances
        .slice(0, 0, 1)
        .mul(0)
        .add(1 / V),
    },
    code: `
typedef ap_fixed<52, 16> sum_t;
result_t edges[${V}][${S}], gathered[${S}][${P}];
sum_t totals[${S}][${P}];
for (int k = 0; k < ${S * P}; k++) totals[k / ${P}][k % ${P}] = 0;
for (int v = 0; v < ${V}; v++) {
#pragma HLS PIPELINE
  for (int s = 0; s < ${S}; s++) {
    sum_t sum = 0;
    for (int i = 0; i < ${I}; i++) sum += x0[v * ${I} + i] * wd[s * ${I} + i];
    edges[v][s] = table[(ap_fixed<8, 3, AP_RND, AP_SAT>(sum) * 32).to_int() + 128];
  }
  for (int p = 0; p < ${P}; p++) {
    sum_t sum = 0;
    for (int i = 0; i < ${I}; i++) sum += x0[v * ${I} + i] * wf[p * ${I} + i];
    for (int s = 0; s < ${S}; s++) totals[s][p] += edges[v][s] * result_t(sum);
  }
}
for (int k = 0; k < ${S * P}; k++) gathered[k / ${P}][k % ${P}] = totals[k / ${P}][k % ${P}] * share[0];
for (int k = 0; k < ${V * O}; k++) {
#pragma HLS PIPELINE
  sum_t sum = 0;
  for (int j = 0; j < ${S * P}; j++)
    sum += edges[k / ${O}][j / ${P}] * gathered[j / ${P}][j % ${P}] * wo[k % ${O} * ${S * P} + j];
  y[k] = sum;
}`,
    simulate([x], { wf, wd, wo, table, share }) {
      const index = toDistance.forward(F.linear(x, wd)).mul(32).add(128).to("int64");
      const edges = toResult.forward(table.indexSelect(0, index.flatten())).reshape([1, V, S, 1]);
      const totals = edges
        .mul(toResult.forward(F.linear(x, wf)).unsqueeze(2))
        .sum(1, { keepDim: true });
      return F.linear(edges.mul(toResult.forward(totals.mul(share))).flatten(2), wo);
    },
  };
});

manualSeed(0);
const model = new nn.Sequential(new GarNet(4, 6, 3, 5), new nn.ReLU(), new nn.Linear(5, 2));
const clusters = randn([20, 12, 4]);
const fixed = toFixed(model, clusters.slice(0, 0, 1));
console.log(fixed.trace(clusters));
await fixed.saveHls(process.argv[2] ?? "out/garnet", { name: "garnet", testData: clusters });
