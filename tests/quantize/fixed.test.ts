import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { loadTensors, manualSeed, nn, onnx, randn, tensor } from "gradsmith";
import { FixedQuantizer, leastPrecision, toFixed } from "gradsmith/quantize";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { casterTo, parsePrecision, ROUNDINGS, SATURATIONS } from "../../src/codegen/hls/precision";
import { ROOT, run, succeed } from "../support/process";
import { build, cases } from "./models";

const test = suite("fixed point");

for (const name of Object.keys(cases)) {
  test(`${name}: the simulation is near float`, () => {
    const { model, inputs, config, example, inFloat } = build(name);
    const fixed = toFixed(model, example, config);
    const results = fixed.run(...inputs);
    inFloat().forEach((wanted, i) => {
      const error = results[i].sub(wanted).abs().max().item();
      assert.ok(error < 0.03, `output ${i} is off by ${error}`);
    });
    assert.ok(fixed.trace(...inputs).rows.every(({ overflow }) => overflow === 0));
  });
}

test("FixedQuantizer converts as the simulation does, in every mode", () => {
  const modes = fc.tuple(
    fc.constantFrom("", "u"),
    fc.integer({ min: 2, max: 9 }),
    fc.integer({ min: -2, max: 11 }),
    fc.constantFrom(...ROUNDINGS),
    fc.constantFrom(...SATURATIONS),
  );
  const property = fc.property(
    modes,
    fc.array(fc.integer({ min: -4000, max: 4000 }), { minLength: 20 }),
    ([sign, width, integer, ...rest], steps) => {
      const text = `${sign}fixed<${[width, integer, ...rest]}>`;
      const values = steps.map((each) => each * 2 ** (integer - width - 2));
      const converted = new FixedQuantizer(text)
        .forward(tensor(values, { dtype: "float64" }))
        .toArray() as number[];
      assert.equal(
        converted.map((each) => each + 0),
        values.map(casterTo(parsePrecision("", text))),
        text,
      );
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("the least precision holds the data, and one bit less does not", () => {
  assert.is(leastPrecision([0, 255]), "ufixed<8,8>");
  assert.is(leastPrecision([-4, 3.75]), "fixed<5,3>");
  assert.is(leastPrecision([4], { signed: true }), "fixed<2,4>");
  assert.is(leastPrecision([0.1, -0.3], { tolerance: 0.01 }), "fixed<6,0,RND>");
  assert.throws(() => leastPrecision([0.1]), /larger tolerance/);
});

test("the trace finds the layer that overflows, and tuning mends it", async () => {
  manualSeed(0);
  const model = new nn.Sequential(new nn.Linear(8, 8), new nn.ReLU(), new nn.Linear(8, 2));
  const x = randn([50, 8]).mul(3);
  const config = {
    types: { dense: { precision: { weight: "fixed<12,6>" } } },
    layers: { "0": { precision: { result: "fixed<12,2>" } } },
  };
  const fixed = toFixed(model, x.slice(0, 0, 1), config);
  const trace = fixed.trace(x);
  const precisions = trace.rows
    .filter(({ layer }) => layer === "0.linear")
    .map(({ precision }) => precision);
  assert.equal(precisions, ["fixed<12,6>", "fixed<16,6>", "fixed<12,2>"]);
  assert.equal(
    trace.rows.filter(({ overflow }) => overflow > 0).map(({ layer }) => layer),
    ["0.linear"],
  );
  assert.match(await trace.plot().toSVG(), "overflows");
  const { rows } = fixed.tuned(x).trace(x);
  assert.ok(
    rows.every(({ overflow }) => overflow === 0) &&
      rows.at(-1)!.error < 0.02 &&
      trace.rows.at(-1)!.error > 0.5,
  );
});

test("at the same precision, it is as close to float as hls4ml", async () => {
  const saved = await loadTensors(join(ROOT, "tests/fixtures/hls4ml/results.safetensors"));
  const models = {
    mlp: new nn.Sequential(
      new nn.Linear(16, 32),
      new nn.ReLU(),
      new nn.Linear(32, 16),
      new nn.Tanh(),
      new nn.Linear(16, 5),
      new nn.Softmax(-1),
    ),
    cnn: new nn.Sequential(
      new nn.Conv2d(1, 4, 3),
      new nn.ReLU(),
      new nn.MaxPool2d(2),
      new nn.Flatten(),
      new nn.Linear(36, 5),
    ),
  };
  for (const [name, model] of Object.entries(models)) {
    model.loadStateDict(
      Object.fromEntries(
        Object.keys(model.stateDict()).map((key) => [key, saved[`${name}.${key}`]]),
      ),
    );
    const x = saved[`${name}.input`];
    for (const precision of ["fixed<16,6>", "fixed<10,4,RND,SAT>"]) {
      const [ours] = toFixed(model, x.slice(0, 0, 1), { precision }).run(x);
      const [error, theirs] = [ours, saved[`${name}.${precision}`]].map((y) =>
        y.sub(saved[`${name}.float`]).abs().mean().item(),
      );
      assert.ok(error <= 1.05 * theirs, `${name} ${precision}: ${error} against ${theirs}`);
    }
  }
});

test("bad input is named", () => {
  const [model, x] = [new nn.Sequential(new nn.Linear(4, 4)), randn([1, 4])];
  const refused = (config, pattern) => assert.throws(() => toFixed(model, x, config), pattern);
  refused({ precision: "fixed<0,6>" }, /1 to 32 bits, got "fixed<0,6>"/);
  refused({ layers: { "0": { precision: "fixed<8,2,NEAR>" } } }, /layer "0".*rounding of TRN/);
  refused({ layers: { head: {} } }, /no layer "head".*"0.linear"/);
  refused({ types: { Dense: {} } }, /no option "Dense"/);
  refused({ precision: "fixed<32,4>" }, /Layer "0.linear" needs \d+ bits/);
  assert.throws(
    () => toFixed(new nn.Sequential(new nn.LayerNorm(4)), x),
    /no fixed-point form for "0.layerNorm"/,
  );
  assert.throws(() => toFixed(model, x).run(tensor([[NaN, 0, 0, 0]])), /finite inputs/);
});

test("compile --emit hls writes a project with sparse weights, and names stay text", async () => {
  const cwd = fs.mkdtempSync(join(tmpdir(), "gradsmith-hls-"));

  const model = new nn.Sequential({ "a\n#error b\\": new nn.Linear(4, 2) });
  await onnx.save(model, join(cwd, "m 1.onnx"), { inputs: [randn([1, 4])] });
  const command = [
    join(ROOT, "dist/src/cli/main.js"),
    "compile",
    "m 1.onnx",
    "--emit",
    "hls",
    "-o",
    "p",
    "--config",
    "c.json",
  ];
  fs.writeFileSync(
    join(cwd, "c.json"),
    '{"sparse": true, "reuseFactor": 2, "part": "xc7z020clg400-1"}',
  );
  await succeed(process.execPath, command, { cwd });
  const source = fs.readFileSync(join(cwd, "p/model.cpp"), "utf8");
  assert.match(source, "add_sparse_products<8, 2>");
  assert.not.match(source, /^#error|\\$/m);
  fs.writeFileSync(join(cwd, "c.json"), '{"layers": {"fc9": {}}}');
  assert.match(
    (await run(process.execPath, command, { cwd })).stderr,
    /^error: c.json has no layer "fc9"/,
  );
  fs.rmSync(cwd, { recursive: true });
});

test.run();
