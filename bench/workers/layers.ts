// gradsmith's compiled forward and backward pass through some layers.

import { compile, loadTensors, noGrad, ready, type Tensor } from "gradsmith";
import { ourLabel } from "../harness/internals";
import { readJob, serve } from "../harness/serve";
import { buildLayers, forwardLayers, type LayersJob } from "../layers";

const job = readJob<LayersJob>();
await ready();

const layers = buildLayers(job.layers);
const { x, ...state } = await loadTensors(job.tensors);
layers.loadStateDict(state);
const seed = noGrad(() => forwardLayers(layers, x).sin());
const leaves = [x.requiresGrad_(), ...layers.parameters()];
// The seed is an argument and the output is summed, or the passes would fold one and drop the other.
const pass = compile((given: Tensor) => {
  for (const leaf of leaves) leaf.grad = null;
  const y = forwardLayers(layers, x);
  y.backward(given);
  return y.detach().sum();
});
const step = (): Tensor => pass(seed);

step();
const norms = leaves.map(({ grad }) => grad?.norm().item() ?? NaN);
await serve(`${ourLabel()} compiled`, norms, step);
