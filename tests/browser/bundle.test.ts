// What the browser build holds, checked without a browser.

import * as fs from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { ROOT } from "../support/process";

const test = suite("browser build");

const NODE_GLOBALS = ["process", "Buffer", "require", "setImmediate", "__dirname", "__filename"];

/** Bundles as a user would, with a mark on each use of a global that only Node has. */
async function bundle(contents: string) {
  const { outputFiles, metafile, warnings } = await build({
    stdin: { contents, resolveDir: ROOT },
    absWorkingDir: ROOT,
    tsconfigRaw: {},
    bundle: true,
    format: "esm",
    platform: "browser",
    external: ["vega", "vega-lite", "@viz-js/viz"],
    define: Object.fromEntries(NODE_GLOBALS.map((name) => [name, `ONLY_NODE_HAS.${name}`])),
    metafile: true,
    write: false,
  });
  assert.equal(warnings, []);
  return { text: outputFiles[0].text, inputs: Object.keys(metafile.inputs) };
}

const linesWith = (text: string, pattern: RegExp) =>
  text.split("\n").filter((line) => pattern.test(line));

test("it uses no global of Node's, generates no code, and has one copy of the core", async () => {
  const { text } = await bundle(
    'export * from "gradsmith"; export * as plot from "gradsmith/plot";',
  );
  assert.equal(
    linesWith(text, /ONLY_NODE_HAS|(?<![\w.])Function\(|eval\((?<![\w.] ?eval\(|^ +eval\()/),
    [],
  );
  assert.is(linesWith(text, /static name = "Tensor"/).length, 1);
});

test("a use of such a global would be noticed", async () => {
  assert.match((await bundle("console.log(process.pid)")).text, "ONLY_NODE_HAS.process");
});

test("require() finds it too, and the core needs no other package", async () => {
  const { text, inputs } = await bundle('require("gradsmith")');
  assert.equal(
    inputs.filter((file) => !file.startsWith("dist/browser/")),
    ["<stdin>"],
  );
  assert.equal(linesWith(text, /\bimport\(|^import /), []);
});

test("layers that a program does not use are left out", async () => {
  const { text } = await bundle('import { tensor } from "gradsmith"; console.log(tensor([1]));');
  assert.is(linesWith(text, /static name = "Tensor"/).length, 1);
  assert.equal(linesWith(text, /static name = "(Transformer|AdamW|OnnxModel)"/), []);
});

test("of a namespace, only the members that are used stay, and they are strict", async () => {
  const { text } = await bundle(
    // esbuild keeps all of a namespace that is re-exported, though Vite does not.
    `import { Linear } from "./dist/browser/nn.mjs"; import { relu } from "./dist/browser/F.mjs";
    export const used = [Linear, relu];`,
  );
  assert.equal(linesWith(text, /static name = "(Transformer|LSTM)"|function sparsemaxLoss/), []);
  const [Linear, relu] = (await import(`data:text/javascript,${encodeURIComponent(text)}`)).used;
  assert.throws(() => new Linear(1, 1, {}, 1), /Linear takes at most 3 arguments/);
  assert.throws(() => relu(null, true), /relu takes at most 1 argument/);
});

test("it comes with the licences of what it embeds", () => {
  const text = fs.readFileSync(join(ROOT, "dist/browser/LICENSES.txt"), "utf8");
  for (const name of ["tfjs-backend-wasm", "XNNPACK", "Apache License", "protobufjs", "fflate"]) {
    assert.match(text, name);
  }
});

test.run();
