// gradsmith's compiled forward and backward pass through some layers.

import { compile, loadTensors, noGrad, ready } from "gradsmith";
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
const step = compile(() => {
  for (const leaf of leaves) leaf.grad = null;
  forwardLayers(layers, x).backward(seed);
});

step();
const norms = leaves.map(({ grad }) => grad?.norm().item() ?? NaN);
await serve(`${ourLabel()} compiled`, norms, step);
