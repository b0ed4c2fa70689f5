// HLS projects, compiled with g++ against the open ap_types headers that hls4ml ships. Their test
// bench fails unless every bit is the simulation's.

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { manualSeed, nn, noGrad, randint, randn, type Tensor } from "gradsmith";
import { toFixed } from "gradsmith/quantize";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ROUNDINGS, SATURATIONS } from "../../src/codegen/hls/precision";
import { across, branches, build, cases, functions } from "../quantize/models";
import { ROOT, run, succeed } from "../support/process";
import { probe, PYTHON } from "./peers";

const FIND =
  "import importlib.util as u; print(u.find_spec('hls4ml').submodule_search_locations[0])";
const hls4ml = probe(PYTHON, ["-c", FIND], "It needs hls4ml. Set GRADSMITH_PYTHON.")?.trim();
const folder = fs.mkdtempSync(join(tmpdir(), "gradsmith-hls-"));
test.after(() => fs.rmSync(folder, { recursive: true }));

async function assertAgrees(name: string) {
  const env = { AP_TYPES: join(hls4ml!, "templates/vivado/ap_types"), CXXFLAGS: "-O0" };
  const { ending, stderr } = await run("sh", [join(folder, name, "build.sh")], {
    env,
    timeout: 120_000,
  });
  assert.ok(
    ending === 0 && /^[1-9]\d* samples, 0 values differ/m.test(stderr),
    stderr.slice(0, 3000),
  );
}

if (hls4ml) {
  for (const name of Object.keys(cases)) {
    test(name, async () => {
      const { model, inputs, config, example } = build(name);
      // About half of the samples overflow.
      const testData = inputs.map((x) =>
        x.dtype === "float32"
          ? x.mul(
              randn([x.size(0), ...x.shape.slice(1).map(() => 1)])
                .gt(0)
                .mul(40)
                .add(1),
            )
          : x,
      );
      const wrapping = name === "quantized" ? {} : { precision: "fixed<14,5>" };
      await toFixed(model, example, { ...config, ...wrapping }).saveHls(join(folder, name), {
        testData,
      });
      await assertAgrees(name);
      if (name === "quantized")
        assert.match(fs.readFileSync(join(folder, name, "model.cpp"), "utf8"), "add_xnor_products");
    });
  }

  // The first has an entry for each value. The models above have pieces at a usual width.
  for (const precision of ["fixed<8,4>", "fixed<32,12,RND,SAT>"]) {
    test(`tables, quotients and wide products over all of ${precision}`, async () => {
      const model = (x: Tensor, y: Tensor) => [
        ...["mish", "exp", "log", "snake", "softsign"].map((name) => functions[name](x)),
        x.div(y),
        x.mul(y).mul(x).add(1e-12).maximum(y),
        x.gt(y).to("uint8").mul(200).add(100),
      ];
      const x = across(precision).reshape([-1, 1]);
      const testData = [x, x.roll(7, 0)];
      const example = testData.map((each) => each.slice(0, 0, 1));
      await toFixed(model, example, { precision }).saveHls(join(folder, precision), { testData });
      await assertAgrees(precision);
    });
  }

  test("every rounding and saturation, with and without a sign, from a double and from a sum", async () => {
    manualSeed(0);
    const sizes = ["5,2", "4,-1", "3,5", "1,1"];
    const modes = ROUNDINGS.flatMap((rounding) =>
      SATURATIONS.map((saturation) => `${rounding},${saturation}`),
    );
    const precisions = ["", "u"].flatMap((sign) =>
      modes.map((mode, i) => `${sign}fixed<${sizes[(i + (i >> 2)) % 4]},${mode}>`),
    );
    precisions.push(...modes.map((mode) => `fixed<6,3,${mode}>`), "int<4>", "uint<3>");
    const doubling = () => {
      const layer = new nn.Linear(1, 1, { bias: false });
      noGrad(() => layer.weight.fill_(2));
      return layer;
    };
    const parts = Object.fromEntries(precisions.map((_, i) => [`l${i}`, doubling()]));
    const model = branches(parts, (m, x: Tensor, ...direct: Tensor[]) => [
      ...Object.values(m).map((layer) => (layer as (x: Tensor) => Tensor)(x)),
      ...direct,
    ]);
    const layers = Object.fromEntries(
      precisions.flatMap((result, i) => [
        [`parts.l${i}`, { precision: { result } }],
        [`input_${i + 1}`, { precision: result }],
      ]),
    );
    const x = randint(-600, 600, [400, 1]).div(
      randint(0, 8, [400, 1]).to("float32").mul(Math.LN2).exp().round().mul(4),
    );
    const testData = [x, ...precisions.map(() => x.clone())];
    const fixed = toFixed(
      model,
      testData.map((each) => each.slice(0, 0, 1)),
      { precision: "fixed<20,10>", layers },
    );
    await fixed.saveHls(join(folder, "modes"), { testData });
    await assertAgrees("modes");
  });

  test("the GarNet example, and a test bench that does notice a difference", async () => {
    const example = [
      "--tsconfig",
      "examples/tsconfig.json",
      "examples/garnet.ts",
      join(folder, "garnet"),
    ];
    await succeed(join(ROOT, "node_modules/.bin/tsx"), example);
    await assertAgrees("garnet");
    const cwd = join(folder, "garnet");
    fs.writeFileSync(
      join(cwd, "expected.txt"),
      fs.readFileSync(join(cwd, "expected.txt"), "utf8").replace(/\S+/, "9"),
    );
    assert.match((await run("./testbench", [], { cwd })).stderr, "1 values differ");
  });
}

test.run();
