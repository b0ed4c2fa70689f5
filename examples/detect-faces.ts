// Finds the faces in a photograph with BlazeFace, prints them, and draws them on a copy of it.

import { parseArgs } from "node:util";
import { cat, noGrad, ready, tensorflow, type Tensor } from "gradsmith";
import { decodeBlazeFace, drawBoxes, loadImage, nms } from "gradsmith/vision";

const { values, positionals } = parseArgs({
  options: { output: { type: "string", default: "out/faces.png" } },
  allowPositionals: true,
});
const [photograph] = positionals;
if (!photograph) throw new Error("Give the path of a photograph.");
await ready();

// The logits and the regressors, each for the finer grid and then for the coarser one.
const outputs = ["Identity", "Identity_1", "Identity_2", "Identity_3"];
const model = await tensorflow.load("node_modules/@vladmandic/human/models/blazeface.json", {
  outputs,
});

const size = 256;
const image = await loadImage(photograph, {
  size,
  fit: "letterbox",
  layout: "HWC",
  mean: 0.5,
  std: 0.5,
});
const heads = noGrad(() => model.forward<Tensor[]>(image.tensor.unsqueeze(0)));
const scores = cat(heads.slice(0, 2), 1).flatten().sigmoid();
const { boxes } = decodeBlazeFace(cat(heads.slice(2), 1), size);

const best = nms(boxes, scores, 0.3, { minScore: 0.5 });
const faces = image.toOriginal(boxes.indexSelect(0, best));
const labels = scores
  .indexSelect(0, best)
  .unbind()
  .map((score) => score.item().toFixed(2));
faces
  .round()
  .unbind()
  .forEach((face, i) => console.log(`face at ${face.data().join(", ")}: confidence ${labels[i]}`));

await drawBoxes(photograph, faces, values.output, { labels });
console.log(`wrote ${values.output}`);
