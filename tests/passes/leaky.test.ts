// The one step that the C kernels have for PReLU and LeakyReLU.

import { compile, F, noGrad, setBackend, tensor, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { seededSuite } from "./support";

const test = seededSuite("leaky");

test("it gives what its formula does, also where a part of that is needed too", async () => {
  const x = tensor([[-2, 0, -0, 3, NaN, Infinity, -Infinity]])
    .repeat([2, 1])
    .unsqueeze(0);
  const slopes = tensor([0.25, -1]);
  const forward = (y: Tensor) => [
    F.prelu(y, slopes),
    F.leakyRelu(y, 0.5),
    y.gt(0).to("float32"),
    y.where(y.gt(1), y.mul(2)),
  ];
  const valuesOf = (run: typeof forward) => noGrad(() => run(x)).map((each) => String(each.data()));
  const native = [valuesOf(forward), valuesOf(compile(forward))];
  await setBackend("reference");
  for (const each of native) assert.equal(each, valuesOf(forward));
});

test.run();
