// The graphs that TensorFlow froze, and graph models written in place.

import { join } from "node:path";
import { loadTensors, tensorflow, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";

export const fixture = (name: string) => join(__dirname, "../fixtures/tensorflow", name);

export async function frozen(name: string) {
  return {
    model: await tensorflow.load(fixture(`${name}.pb`)),
    arrays: await loadTensors(fixture(`${name}.npz`)),
  };
}

export function assertNear(
  actual: Tensor,
  expected: Tensor,
  what = "the output",
  tolerance = 1e-5,
) {
  assert.equal([what, actual.shape, actual.dtype], [what, expected.shape, expected.dtype]);
  const [a, b] = [actual, expected].map((each) => each.detach().to("float64"));
  assert.ok(a.allclose(b, { rtol: tolerance, atol: tolerance }), `${what}: ${a} is not ${b}`);
}

export const input = (name: string, sizes: number[]) => ({
  name,
  op: "Placeholder",
  attr: {
    dtype: { type: "DT_FLOAT" },
    shape: { shape: { dim: sizes.map((size) => ({ size: String(size) })) } },
  },
});

/** The path of a model.json. Each weight gets a Const node. */
export function graphModel(nodes: object[], weights = [], shards = {}, more = {}) {
  const node = [...weights.map(({ name }) => ({ name, op: "Const" })), ...nodes];
  const model = {
    modelTopology: { node },
    weightsManifest: [{ paths: Object.keys(shards), weights }],
    ...more,
  };
  return join(scratch({ "model.json": JSON.stringify(model), ...shards }), "model.json");
}
