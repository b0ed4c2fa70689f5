// What the plots show, read back from their SVG.

import * as fs from "node:fs";
import { join } from "node:path";
import { inflateSync } from "node:zlib";
import fc from "fast-check";
import { manualSeed, nn, ones, onnx, optim, randn, tensor, trace } from "gradsmith";
import * as plot from "gradsmith/plot";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { peerError } from "../../kernels/base/peers";
import { scratch } from "../formats/support";
import { FIXTURES } from "../onnx/models";
import { run, ROOT } from "../support/process";

const ENTITIES = { lt: "<", gt: ">", amp: "&", quot: '"' };

const textsOf = (svg: string) =>
  Array.from(svg.matchAll(/<text[^>]*>([^<]*)<\/text>/g), ([, text]) =>
    text.replace(/&(#?)(\w+);/g, (_, isCode, name) =>
      isCode ? String.fromCharCode(name) : ENTITIES[name],
    ),
  );

const texts = async (drawn: plot.Plot) => textsOf(await drawn.toSVG());

async function assertShows(drawn: plot.Plot, ...expected: string[]) {
  const shown = await texts(drawn);
  for (const text of expected) assert.ok(shown.includes(text), `${text} is not in ${shown}`);
}

/** The corners of the first line, in pixels. */
const cornersOf = (svg: string) =>
  Array.from(
    /class="mark-line[^>]*><path d="([^"]*)"/.exec(svg)[1].matchAll(/([ML])([\d.]+),([\d.]+)/g),
    ([, move, x, y]) => ({ move, x: +x, y: +y }),
  );

test.before.each(() => manualSeed(0));

test("a long line is thinned, and keeps its spike and its gap", async () => {
  const values = Float32Array.from({ length: 100_000 }, (_, i) =>
    i === 75_000 ? 10 : i === 5000 ? NaN : i % 2,
  );
  const corners = cornersOf(await plot.line(values, { width: 416 }).toSVG());
  assert.ok(corners.length < 3000);
  const peaks = corners.filter(({ y }) => y === 0);
  assert.equal(
    peaks.map(({ x }) => Math.round(x)),
    [8 + 300],
  );
  assert.is(corners.filter(({ move }) => move === "M").length, 2);
});

test("a plot keeps the values that it was made with", async () => {
  const values = tensor([1, 500], { dtype: "float64" });
  const drawn = plot.line(values);
  values.mul_(1000);
  await assertShows(drawn, "500");
});

test("training curves pair each score with its validation", async () => {
  const epochs = [1, 2].map((epoch) => ({ epoch, step: 9, lr: 0.1, loss: 1, valLoss: 2, f1: 0.5 }));
  const shown = await texts(plot.trainingCurves({ epochs }));
  assert.equal(
    shown.filter((text) => /^[a-z]/.test(text)),
    ["epoch", "loss", "training", "validation", "epoch", "f1"],
  );
});

test("a confusion matrix counts labels or scores, with the actual class in rows", async () => {
  const actual = [...Array(17).fill(0), ...Array(23).fill(1)];
  const scores = tensor(actual.map(() => [0.2, 0.8]));
  const svg = await plot.confusionMatrix(scores, actual, { classes: ["cat", "dog"] }).toSVG();
  const at = (count: number) =>
    new RegExp(`translate\\((\\d+),(\\d+)\\)[^>]*>${count}<`).exec(svg).slice(1).map(Number);
  assert.ok(at(17)[0] > 80 && at(17)[0] === at(23)[0] && at(17)[1] < 80 && at(23)[1] > 80);
  await assertShows(plot.confusionMatrix([999], [0]), "predicted", "986");
});

test("a histogram has a bar for each bin in use, and tells what it left out", async () => {
  const svg = await plot.histogram([0, 0, 0, 1, NaN, Infinity], { bins: 4, height: 90 }).toSVG();
  assert.equal(
    Array.from(svg.matchAll(/h120v([\d.]+)h/g), ([, height]) => Math.round(+height)),
    [90, 30],
  );
  assert.ok(textsOf(svg).includes("value (2 not finite)"));
});

test("images keep their pixels in either layout", async () => {
  const image = tensor([[[[1, 2]], [[3, 4]], [[5, 6]]]], { dtype: "uint8" });
  for (const drawn of [
    plot.imageGrid(image),
    plot.imageGrid(image.permute([0, 2, 3, 1]), { layout: "NHWC" }),
  ]) {
    const png = Buffer.from(/base64,([^"]*)/.exec(await drawn.toSVG())[1], "base64");
    assert.equal([png.readUInt32BE(16), png.readUInt32BE(20)], [2, 1]);
    assert.equal([...inflateSync(png.subarray(41))], [0, 1, 3, 5, 2, 4, 6]);
  }
});

test("ranges have a row for each layer, and leave the model as it was", async () => {
  const model = new nn.Sequential(new nn.Linear(3, 2), new nn.BatchNorm1d(2));
  await assertShows(plot.activationRanges(model, randn([5, 3])), "input", "1 (BatchNorm1d)");
  assert.equal([model.training, model.stateDict()["1.num_batches_tracked"].item()], [true, 0]);
  model.parameters()[0].data()[0] = NaN;
  await assertShows(plot.weightRanges(model, { logX: true }), "0.weight (not finite)", "1.bias");

  const imported = await onnx.load(join(FIXTURES, "resnet-dynamo.onnx"));
  const shape = imported.inputMetadata[0].shape.map((size) =>
    typeof size === "number" ? size : 8,
  );
  const rows = await texts(plot.activationRanges(imported, randn(shape)));
  assert.ok(rows.filter((text) => /conv/i.test(text)).length > 2, String(rows));
});

test("a graph has shapes on its edges, and marks what the passes fused", async () => {
  const traced = trace(new nn.Sequential(new nn.Linear(3, 2), new nn.ReLU()), [randn([5, 3])]);
  const shown = (await texts(plot.beforeAndAfter(traced))).map((text) => text.trim());
  for (const text of [
    "Before: 2 nodes",
    "After: 1 node",
    "[5, 2]",
    "0.weight [2, 3]",
    "fuses 2 nodes",
  ])
    assert.ok(shown.includes(text), text);
});

test("every node of a training step is drawn", async () => {
  const model = new nn.Sequential(...Array.from({ length: 30 }, () => new nn.Linear(2, 2)));
  const optimizer = new optim.SGD(model.parameters());
  const traced = trace(
    (x) => (model.forward(x).sum().backward(), optimizer.step()),
    [randn([1, 2])],
  );
  await assertShows(plot.graph(traced), ...traced.nodes.map(({ name }) => name));
});

test("a user's text stays text", async () => {
  const nasty = [
    "<script>",
    '"]',
    "&amp;",
    "\\N",
    "]]>",
    "'",
    "{a|b}",
    "__proto__",
    "datum[0]",
    "\u0001",
    "\ud800",
  ];
  const anyName = fc.array(fc.constantFrom(...nasty), { minLength: 1, maxLength: 2 });
  for (const name of [
    "<script>",
    ...fc.sample(anyName, { seed: 1, numRuns: 5 }).map((parts) => parts.join("x")),
  ]) {
    const model = new nn.Sequential(new nn.Linear(1, 1));
    const plots = [
      plot.line({ [name]: [1, 2] }),
      plot.scatter([1], [1], { xLabel: name }),
      plot.weightRanges(model, { title: name }),
      plot.confusionMatrix([0], [0], { classes: [name] }),
      plot.imageGrid(ones([1, 2, 2]), { captions: [name] }),
      plot.graph(trace(model, [ones([1])], { inputNames: [name] })),
    ];
    const page = await plot.combine(plots, { title: name }).toHTML();
    assert.not.match(page, /<script|(?!\n)\p{Cc}|\p{Cs}|&(?!#?\w+;)/u);
    if (/\p{Cc}|\p{Cs}/u.test(name)) continue;
    for (const drawn of plots) await assertShows(drawn, name);
  }
});

test("no data, one point and equal values draw without a NaN", async () => {
  for (const values of [[], [NaN], [4], [1e30, 1e30], [0, 0]]) {
    const plots = [
      plot.line(values, { logY: true }),
      plot.scatter(values, values),
      plot.histogram(values),
    ];
    assert.not.match(await plot.combine(plots).toSVG(), /NaN|undefined/);
  }
});

test("bad input is refused by name", () => {
  assert.throws(() => plot.line(randn([3, 3])), /line expects a vector/);
  assert.throws(() => plot.line(["1"]), /only numbers/);
  assert.throws(() => plot.scatter([1], { a: [1, 2] }), /each of the 2 values of "a", got 1/);
  assert.throws(() => plot.histogram([1], { bin: 3 }), /bin/);
  assert.throws(
    () => plot.confusionMatrix([2], [0], { classes: ["a", "b"] }),
    /from 0 to 1, got 2/,
  );
  assert.throws(() => plot.imageGrid(ones([2, 5, 5, 5])), /1, 3 or 4 channels/);
  assert.throws(() => plot.trainingCurves([1]), /the history from fit/);
});

test("a plot saves as SVG or HTML, and shows only in a notebook", async () => {
  const [drawn, folder] = [plot.line([1, 2]), scratch()];
  for (const name of ["a.SVG", "a.html"]) await drawn.save(join(folder, name));
  const [svg, html] = ["a.SVG", "a.html"].map((name) =>
    fs.readFileSync(join(folder, name), "utf8"),
  );
  assert.ok(svg.startsWith("<svg") && html.includes(svg));
  assert.match(String(await drawn.save("a.png").catch(String)), ".svg or .html");
  assert.match(String(await drawn.show().catch(String)), "needs a tslab notebook");
});

test("a peer that is missing is told from one that is broken", async () => {
  const missing = await import("not-a-package" as string).catch((error) => error);
  assert.is(peerError("It", ["a", "b"], missing).message, "It needs a and b. Run: npm install a b");
  assert.match(peerError("It", ["a"], new Error("bad ELF")).message, "failed to load (bad ELF)");
});

test("gradsmith inspect --svg draws a model before and after the passes", async () => {
  const file = join(scratch(), "graph.svg");
  const args = ["inspect", join(FIXTURES, "resnet-dynamo.onnx"), "--optimize", "--svg", file];
  const { ending, stderr } = await run(process.execPath, [
    join(ROOT, "dist/src/cli/main.js"),
    ...args,
  ]);
  assert.is(ending, 0, stderr);
  assert.match(fs.readFileSync(file, "utf8"), /Before: \d+ nodes[^]*After: [^]*fuses/);
});

test("a title or a label may be the name of an object's own member", async () => {
  for (const word of ["constructor", "__proto__", "toString"]) {
    const series = Object.fromEntries([[word, [1, 2]]]);
    const svg = await plot.line(series, { title: word, xLabel: word, yLabel: word }).toSVG();
    assert.is(svg.split(`>${word}<`).length - 1, 4, word);
  }
});

test.run();
