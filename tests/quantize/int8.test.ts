import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  compile,
  DataLoader,
  evaluate,
  F,
  fit,
  manualSeed,
  nn,
  nnl,
  noGrad,
  onnx,
  optim,
  profile,
  randn,
  saveNpy,
  tensor,
  TensorDataset,
  trace,
} from "gradsmith";
import {
  BinaryQuantizer,
  PowerOfTwoQuantizer,
  prepareQat,
  quantize,
  TernaryQuantizer,
} from "gradsmith/quantize";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { ROOT, succeed } from "../support/process";

const test = suite("int8 and trainable quantizers");

const folder = fs.mkdtempSync(join(tmpdir(), "gradsmith-int8-"));
test.after(() => fs.rmSync(folder, { recursive: true }));

const gap = (a, b) => a.sub(b).abs().max().item() / b.abs().max().item();
const kernelsOf = (work) => profile(work).toString();

function cnn() {
  manualSeed(0);
  const layers = [
    new nn.Conv2d(3, 8, 3, { padding: 1 }),
    new nn.BatchNorm2d(8),
    new nn.ReLU(),
    new nn.Conv2d(8, 8, 3, { groups: 8 }),
    new nn.Flatten(),
    new nn.Linear(128, 5),
  ];
  return { model: new nn.Sequential(...layers).eval(), x: randn([16, 3, 6, 6]) };
}

for (const kind of ["calibrated", "dynamic"]) {
  test(`a ${kind} model is near float, at any batch size, eagerly and compiled`, () => {
    const { model, x } = cnn();
    const small = quantize(
      model,
      kind === "dynamic"
        ? {}
        : { calibration: new DataLoader(new TensorDataset(x, x), { batchSize: 2 }) },
    );
    const compiled = compile(small);
    for (const batch of [x, x.slice(0, 0, 1)]) {
      const y = small.forward(batch);
      const error = y
        .sub(model.forward(batch))
        .abs()
        .max()
        .div(model.forward(x).abs().max())
        .item();
      assert.ok(error > 0 && error < 0.03, String(error));
      assert.ok(gap(compiled(batch), y) < 1e-6);
    }
    assert.match(
      kernelsOf(() => compiled(x)),
      /int8Conv[^]*int8Linear|int8Linear[^]*int8Conv/,
    );
    const graph = quantize(
      noGrad(() => trace(model, [x.slice(0, 0, 2)])),
      kind === "dynamic" ? {} : { calibration: x },
    );
    assert.ok(gap(graph.run(x.slice(0, 0, 2))[0], small.forward(x.slice(0, 0, 2))) < 1e-6);
  });
}

test("NNL's int8 takes and gives float32, and so does export --int8", async () => {
  const { model, x } = cnn();
  const [path, sample] = [join(folder, "m.nnl"), x.movedim(1, 3)];
  await nnl.save(model, path, { inputs: [x.slice(0, 0, 1)] });
  await saveNpy(join(folder, "x.npy"), sample);
  const command = [
    join(ROOT, "dist/src/cli/main.js"),
    "export",
    "m.nnl",
    "-o",
    "m.onnx",
    "--calibration",
    "x.npy",
  ];
  await succeed(process.execPath, command, { cwd: folder });
  assert.ok(fs.readFileSync(join(folder, "m.onnx")).includes("QuantizeLinear"));
  assert.ok(
    gap((await onnx.load(join(folder, "m.onnx"))).forward(sample), model.forward(x)) < 0.03,
  );

  fs.writeFileSync(
    path,
    fs
      .readFileSync(path, "utf8")
      .replace(/precision: "float32";/, "")
      .replace(/config \{/, '$& precision: "int8";'),
  );
  const loaded = await nnl.load(path);
  assert.ok(gap(loaded.forward(sample), model.forward(x)) < 0.03);
  assert.match(
    kernelsOf(() => loaded.forward(sample)),
    "int8Linear",
  );
});

const schemes = {
  int8: () => ({}),
  binary: () => ({ weights: new BinaryQuantizer({ scaled: true }) }),
  ternary: () => ({ weights: new TernaryQuantizer({ scaled: true }) }),
  "power-of-two": () => ({ weights: new PowerOfTwoQuantizer() }),
};

for (const [name, options] of Object.entries(schemes)) {
  test(`training through ${name} quantizers`, async () => {
    manualSeed(0);
    const x = randn([512, 6]);
    const data = new DataLoader(new TensorDataset(x, x.slice(1, 0, 3).argmax(1)), {
      batchSize: 32,
    });
    const model = new nn.Sequential(
      new nn.Linear(6, 48),
      new nn.BatchNorm1d(48),
      new nn.ReLU(),
      new nn.Linear(48, 3),
    );
    const qat = prepareQat(model, x, options());
    const settings = { metrics: { accuracy: F.accuracy }, progress: false, epochs: 12 };
    const { compiled } = await fit(
      qat,
      data,
      F.crossEntropy,
      new optim.Adam(qat.parameters(), { lr: 0.01 }),
      settings,
    );
    assert.ok(compiled);
    const { accuracy } = await evaluate(qat, data, F.crossEntropy, { metrics: settings.metrics });
    // Chance is a third, and six inputs leave binary weights few directions.
    assert.ok(accuracy > (name === "binary" ? 0.8 : 0.88), String(accuracy));
    if (name === "int8") assert.ok(gap(quantize(qat).forward(x), qat.forward(x)) < 5e-3);
  });
}

test("each quantizer's values and gradient", () => {
  const cases = [
    [new BinaryQuantizer(), [-1, -1, 1, 1, 1]],
    [new BinaryQuantizer({ xnor: true }), [0, 0, 1, 1, 1]],
    [new TernaryQuantizer(), [-1, 0, 0, 1, 1]],
    [new PowerOfTwoQuantizer({ bits: 3 }), [-1, -0.25, 0.125, 0.5, 1]],
  ] as const;
  for (const [quantizer, wanted] of cases) {
    const x = tensor([-1.5, -0.3, 0, 0.7, 2], { requiresGrad: true });
    const y = quantizer.forward(x);
    y.sum().backward();
    assert.equal([y.toArray(), x.grad!.toArray()], [wanted, [0, 1, 1, 1, 0]]);
  }
  assert.throws(() => prepareQat(cnn().model, cnn().x, { layers: { "9": {} } }), /no layer "9"/);
  assert.throws(
    () => quantize(cnn().model, { calibration: cnn().x.div(0) }),
    /finite calibration data/,
  );
});

test.run();
