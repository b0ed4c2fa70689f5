// Every way in which a file can be wrong gets its code, its place and a hint.

import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { nnl, ones, randn, tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { uniformNumbers } from "../../autograd";
import { GradsmithError } from "../../kernels/base/errors";
import { sizeOf } from "../../kernels/base/shape";
import { rejects } from "../formats/support";
import { cases } from "./models";
import { chainOf, failureOf, fileOf, saved, sourceOf, type Arrays } from "./support";

const errorOf = async (source: string, weights?: Arrays) =>
  failureOf(nnl.load(await fileOf(source, weights)));

const layers = (shape: number[], ...list: string[]) => sourceOf(chainOf(shape, ...list));
const wired = (connections: string, ...list: string[]) =>
  sourceOf(`${chainOf([2, 2, 1], ...list)}\nconnections { ${connections} }`);
const configured = (config: string) => sourceOf(chainOf([2, 500], "ReLU()"), config);

/** A file, and the line, the code and a part of the text of its one error. */
// prettier-ignore
const faults: [string, string, string][] = [
  [layers([2], "ReLU()").replace("();", "()"), "5 E000", 'expected ";", found "}"'],
  [layers([2], "Relu()"), "5 E000", 'Did you mean "ReLU"?'],
  [layers([2], "Dense(unit: 2, units: 2)"), "5 E000", 'Did you mean "units"?'],
  [layers([2], "Dense()"), "5 E000", "expects the parameter units, found none"],
  [layers([2], "Dense(units: 2.5)"), "5 E000", "an integer from 1 to 2147483647, found 2.5"],
  [layers([2], "Dense(units: 1, units: 1)"), "5 E000", "units once"],
  [layers([2], "Dense(units: 1, activation: 'relu')"), "5 E000", "straight double quotes"],
  [layers([2], "ReLU() /*"), "5 E000", "Close this comment"],
  [layers([2], `Dropout(rate: ${"[".repeat(100_000)})`), "5 E000", 'expected a number, found "["'],
  [layers([0]), "4 E000", "positive integers, found [0]"],
  [`${layers([2])}model`, "6 E000", "expected the end of the file"],
  [sourceOf("layer a = ReLU();\n".repeat(10_001)), "10004 E000", "at most 10000 layers"],
  [sourceOf("layer a = ReLU();"), "2 E001", "expected one Input layer, found 0"],
  [layers([2], "ReLU()").replace("layer a", "layer x"), "5 E001", 'found "x" again'],
  [wired("x -> a;", "ReLU()", "ReLU()"), "6 E001", 'ReLU "b" expects one input, found none'],
  [wired("x -> a; [x, a] -> b;", "ReLU()", "ReLU()"), "6 E001", "expects one input, found 2"],
  [wired("xx -> a;", "ReLU()"), "6 E001", 'Did you mean "x"?'],
  [wired("[x, a] -> b;", "Input(shape: [2, 2, 1])", "Add()"), "5 E001", "one Input layer, found 2"],
  [layers([2, 2], "Dense(units: 1)", "Dense(units: 1)"), "5 E002", "found [2, 2]"],
  [layers([2, 2, 1], "MaxPool2D(kernel: 3)"), "5 E002", "covers its 3x3 kernel"],
  [layers([2, 2, 3], "Conv2D(filters: 2, kernel: 1, groups: 2)"), "5 E002", "found 3 channels"],
  [layers([2], "Softmax(axis: 1)"), "5 E002", "an axis from -1 to 0"],
  [layers([2, 2, 1], "Upsample(scale: 1000000)"), "5 E002", "at most 2147483647 elements"],
  [layers([1], "Dense(units: 1)").replace("./w", "gone"), "3 E003", "no such file or folder"],
  [wired("x -> a; [x, a] -> b;", "Flatten()", "Mul()"), "6 E004", "found [2, 2, 1] and [4]"],
  [layers([2], "Add()"), "5 E004", "two or more inputs"],
  [wired("x -> a; [x, a] -> b;", "MaxPool2D(kernel: 2)", "Concat()"), "6 E005", "only on axis 2"],
  [wired("[x, b] -> a; a -> b;", "Add()", "ReLU()"), "5 E006", "a -> b -> a"],
  [configured('traget: "avx2";'), "3 E007", 'Did you mean "target"?'],
  [configured('io: "tcp";'), "3 E007", 'one of "stdio", "none", found "tcp"'],
  [configured("align: 3;"), "3 E007", "a power of two"],
  [configured('preprocess: "standardize"; preprocess_mean: [1];'), "3 E007", "preprocess_std to have 500 values"],
  [layers([1], "BatchNorm()").replace('weights: "./w";', ""), "3 E007", "the key weights"],
  [layers([2]).replace("0.2", "3"), "1 E007", "a version up to 0.2"],
  [configured('memory_limit: "1KB";'), "3 E009", "at most 1 KB of memory, found 7.81 KB"],
];

for (const [source, place, part] of faults) {
  test(`${place}: ${part}`, async () => {
    const { diagnostics, message } = await errorOf(source);
    assert.equal(
      diagnostics.map(({ line, code }) => `${line} ${code}`),
      [place],
      message,
    );
    assert.ok(message.includes(part) && message.length < 1000, message);
    assert.ok(diagnostics[0].hint);
  });
}

test("a diagnostic shows the place, the source line and a hint", async () => {
  const { name, message } = await errorOf(layers([2, 2], "Dense(units: 1)"));
  assert.is(name, "NnlError");
  assert.equal(message.replace(/^.*m\.nnl/, "m.nnl").split("\n"), [
    'm.nnl:5:7: E002: Dense "a" expects an input [features], found [2, 2].',
    "  5 | layer a = Dense(units: 1);",
    "    |       ^",
    "  hint: Put a Flatten before it.",
  ]);
});

test("every weight that is missing or wrong is listed at once", async () => {
  const source = layers([2], "Dense(units: 3)", "Dense(units: 1)", "LayerNorm()");
  const path = await fileOf(source, {
    "a.weight": ones([3, 2]),
    "a.bias": ones([3], { dtype: "int32" }),
    "b.weights": ones([3, 1]),
    "c.scale": [1],
  });
  fs.writeFileSync(join(dirname(path), "w/b.bias.npy"), "version https://git-lfs");
  const { diagnostics } = await failureOf(nnl.load(path));
  const parts = [
    "Transpose it",
    "int32",
    'Did you mean "b.weights"',
    "Git LFS",
    '"c.bias" of shape [1]',
  ];
  assert.is(diagnostics.length, parts.length);
  diagnostics.forEach(({ code, text }, i) =>
    assert.ok(code === "E003" && text.includes(parts[i]), text),
  );
});

test("a huge layer is refused by its weights, before anything is allocated", async () => {
  const { message } = await errorOf(layers([2 ** 30], `Dense(units: ${2 ** 30})`), {
    "a.weight": [[1]],
  });
  assert.match(message, "found [1, 1]");
});

test("warnings stay with the model", async () => {
  const source = wired("x -> a; x -> b;", "ReLU()", "Sigmoid()").replace("version 0.2;", "");
  const model = await nnl.load(
    await fileOf(source.replace("config {", "config { batch: 99999999;")),
  );
  const found = model.warnings.map(({ code, line }) => `${line} ${code}`);
  assert.equal(found, ["2 W002", "6 W001", "2 W003"]);
  assert.equal(
    model
      .forward(ones([2, 2, 1]))
      .sum()
      .item(),
    4,
  );
});

test("what is no source text is named, and control characters are not shown", async () => {
  await rejects(nnl.load(await fileOf("")), ["a model in NNL", "an empty file"]);
  await rejects(nnl.load(await fileOf("<!DOCTYPE html>")), ["an HTML page"]);
  await rejects(nnl.load(await fileOf(" ".repeat(5 * 2 ** 20))), ["at most 4194304 bytes"]);
  assert.not.match((await errorOf(layers([2], "ReLU(\x1b[2J)"))).message, "\x1b");
});

test("a chain of the most layers loads and runs", async () => {
  const body = Array.from({ length: 9999 }, (_, i) => `layer l${i} = ReLU();`).join("\n");
  const model = await nnl.load(await fileOf(sourceOf(`${chainOf([1])}\n${body}`)));
  assert.is(model.forward(tensor([2])).item(), 2);
});

test("a mutated file gives a diagnostic, or a model that runs", async () => {
  const next = uniformNumbers("mutations");
  const pick = <Item>(items: readonly Item[]) => items[Math.floor(next() * items.length)];
  const odd = [
    "",
    "0",
    "-1",
    "1e99",
    "2147483647",
    "0.5",
    "[]",
    "[",
    '"',
    "/*",
    "true",
    "__proto__",
    "Concat",
    "Input",
  ];
  let loaded = 0;
  for (const name of ["branches", "global pooling", "one-dimensional layers", "padded pooling"]) {
    const { path, source } = await saved(cases[name]());
    const tokens = source.replace(/\/\/.*/g, "").match(/"[^"]*"|[\w.]+|->|[^\s\w.]/g) as string[];
    for (let round = 0; round < 120; round++) {
      const at = Math.floor(next() * tokens.length);
      const alike = tokens.filter((token) => /^\d/.test(token) === /^\d/.test(tokens[at]));
      const text = tokens.with(at, pick(pick([odd, alike]))).join(" ");
      fs.writeFileSync(path, text);
      const model = await nnl.load(path).catch((error) => {
        assert.ok(
          error instanceof GradsmithError && /:\d+:\d+: E00\d: /.test(error.message),
          `${error.stack}\n${text}`,
        );
      });
      if (!model || sizeOf(model.inputShape) > 1e4) continue;
      assert.equal(model.forward(randn(model.inputShape)).shape, model.outputShape, text);
      loaded++;
    }
  }
  assert.ok(loaded > 10, `only ${loaded} loaded`);
});

test.run();
