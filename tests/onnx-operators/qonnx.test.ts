// QONNX's quantizers, against the qonnx package. tests/fixtures/qonnx/make.py writes the files.

import { join } from "node:path";
import { loadTensors, onnx } from "gradsmith";
import { toFixed } from "gradsmith/quantize";
import { test } from "uvu";
import * as assert from "uvu/assert";

const fixture = (name: string) => join(__dirname, "../fixtures/qonnx", name);

test("Quant and BipolarQuant give qonnx's values, train, and convert to fixed point", async () => {
  const [model, { x, ...wanted }] = [
    await onnx.load(fixture("quantizers.onnx")),
    await loadTensors(fixture("values.safetensors")),
  ];
  const fixed = toFixed(model, [x]).run(x);
  x.requiresGrad = true;
  const outputs = model.run({ x });
  model.outputNames.forEach((name, i) => {
    for (const y of [outputs[name], fixed[i]])
      assert.is(y.sub(wanted[name]).abs().max().item(), 0, name);
  });
  outputs.ROUND.sum().backward();
  assert.equal(
    [0, 40].map((i) => x.grad!.data()[i]),
    [0, 1],
  );
});

test.run();
