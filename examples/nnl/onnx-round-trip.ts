// Takes a model with seeded weights through ONNX, NNL and ONNX again, in out/onnx-round-trip.

import { manualSeed, nn, nnl, onnx, randn, ready, type Tensor } from "gradsmith";

await ready();
manualSeed(0);

const model = new nn.Sequential(
  new nn.Conv2d(3, 8, 3, { stride: 2, padding: 1 }),
  new nn.Hardswish(),
  new nn.Flatten(),
  new nn.Linear(8 * 8 * 8, 4),
);
const images = randn([2, 3, 16, 16]);
const expected = model.forward(images);
const compare = (file: string, actual: Tensor) =>
  console.log(`${file} differs by ${actual.sub(expected).abs().amax().item().toExponential(1)}`);
const path = "out/onnx-round-trip/onnx-round-trip";

await onnx.save(model, `${path}.onnx`, { inputs: [images] });
const fromOnnx = await onnx.load(`${path}.onnx`);
compare("ONNX", fromOnnx.forward(images));

// As `gradsmith import` does. From here on, the channels come last.
await nnl.save(fromOnnx, `${path}.nnl`, { inputs: [images], testData: true });
const fromNnl = await nnl.load(`${path}.nnl`);
const channelsLast = images.movedim(1, -1);
compare("NNL", fromNnl.forward(channelsLast));

// As `gradsmith export` does.
await onnx.save(fromNnl, `${path}-again.onnx`, { inputs: [channelsLast] });
compare("ONNX again", (await onnx.load(`${path}-again.onnx`)).forward(channelsLast));
