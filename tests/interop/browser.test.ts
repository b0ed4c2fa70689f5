// Bundles the package with esbuild and Vite, and runs that and examples/browser in Chromium.

import * as fs from "node:fs";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as esbuild from "esbuild";
import { DataLoader, F, fit, loadMnist, manualSeed, nn, onnx, optim } from "gradsmith";
import { saveTensors, TensorDataset, zeros } from "gradsmith";
import type { Page } from "playwright-core";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ROOT, succeed } from "../support/process";
import { closeBrowser, executablePath, inTab, visit } from "./browser/chromium";
import { lacks } from "./peers";

const STRICT = "default-src 'self'; img-src data:; script-src 'self' 'wasm-unsafe-eval'";
const MARKUP = "<img src=x onerror=alert(1)>";

interface Result {
  readonly backend: string;
  readonly losses: number[];
  readonly outputs: number[];
}

let project: string;
let expected: Result;
let accuracy: string;
const inProject = (path: string) => join(project, path);

/** Trains a classifier, and saves it in each form that the pages load. */
async function writeFiles(folder: string) {
  const { train, test } = await loadMnist(join(ROOT, "examples/data/fashion-mnist"));
  manualSeed(0);
  const model = new nn.Sequential(
    new nn.Conv2d(1, 2, 5, { stride: 2 }),
    new nn.Flatten(),
    new nn.Linear(288, 10),
  );
  const loader = new DataLoader(new TensorDataset(train.images, train.labels), { batchSize: 64 });
  const optimizer = new optim.Adam(model.parameters(), { lr: 0.01 });
  await fit(model, loader, F.crossEntropy, optimizer, { progress: false });
  const correct = model.forward(test.images).argmax(1).eq(test.labels).sum().item();
  accuracy = `${correct} of 1000 test images right`;

  const inputs = [zeros([1, 1, 28, 28])];
  await onnx.save(model, join(folder, "model.onnx"), { inputs, inputNames: [MARKUP] });
  await onnx.save(model, join(folder, "split.onnx"), { inputs, maxInlineBytes: 0 });
  await saveTensors(join(folder, "weights.npz"), model.stateDict());
}

function assertAsInNode({ result, refusals }: { result: Result; refusals: string[] }) {
  const numbers = { losses: [], outputs: [] };
  assert.equal({ ...result, ...numbers }, { ...expected, ...numbers });
  for (const key of ["losses", "outputs"] as const) {
    const errors = expected[key].map((value, i) => Math.abs(value - result[key][i]));
    assert.ok(Math.max(...errors) < 1e-4, `${key}: ${result[key]} against ${expected[key]}`);
  }
  assert.equal(refusals, [
    "FileError: a.safetensors: saving it needs a file system, which a browser lacks. Run it under Node.",
    "FileError: onnx.save needs a file system, which a browser lacks. Run it under Node.",
    "FileError: nnl.load needs a file system, which a browser lacks. Run it under Node.",
    "FileError: codegen.build needs a C compiler, which a browser lacks. Run it under Node.",
    "BackendError: A browser cannot load the native addon. Await ready(), which starts the wasm backend.",
    "FileError: /index.html: cannot read it: in a browser a path is a URL, and the server answered with a web page.",
  ]);
}

async function assertRuns(page: Page) {
  await page.goto("/index.html");
  assertAsInNode(await page.evaluate("outcome"));
}

/** Bundles an entry into a folder with a page that loads it. */
async function withEsbuild(entry: string, options: esbuild.BuildOptions) {
  // Anywhere else, Vite would take it for a page of the project.
  const outdir = fs.mkdtempSync(inProject("node_modules/.esbuild-"));
  const entryPoints = { main: inProject(entry) };
  const { warnings } = await esbuild.build({
    entryPoints,
    outdir,
    bundle: true,
    platform: "browser",
    ...options,
  });
  assert.equal(warnings, []);
  const type = options.format === "esm" ? "module" : "text/javascript";
  const html = `<link rel="icon" href="data:,"><script type="${type}" src="main.js"></script>`;
  fs.writeFileSync(join(outdir, "index.html"), html);
  fs.cpSync(inProject("public"), outdir, { recursive: true });
  return outdir;
}

/** Vite, with a logger whose warnings and errors fail the test. */
async function withVite(
  use: (vite: typeof import("vite"), customLogger: import("vite").Logger) => Promise<void>,
) {
  const vite = await import("vite");
  const warnings: string[] = [];
  const warn = (message: string) => void warnings.push(message);
  await use(vite, { ...vite.createLogger("silent"), warn, warnOnce: warn, error: warn });
  // Timings tell only how busy the machine is.
  assert.equal(
    warnings.filter((message) => !message.includes("PLUGIN_TIMINGS")),
    [],
  );
}

function onDevServer(root: string, use: (page: Page) => Promise<void>) {
  return withVite(async ({ createServer }, customLogger) => {
    const cacheDir = fs.mkdtempSync(inProject("node_modules/.vite-"));
    const server = await createServer({
      root,
      cacheDir,
      customLogger,
      server: { host: "127.0.0.1", port: 0 },
    });
    try {
      await server.listen();
      await inTab(`http://127.0.0.1:${(server.httpServer!.address() as AddressInfo).port}`, use);
    } finally {
      await server.close();
    }
  });
}

async function drop(page: Page, name: string, bytes: Uint8Array) {
  const dataTransfer = await page.evaluateHandle(`{
    const transfer = new DataTransfer();
    transfer.items.add(new File([new Uint8Array([${bytes.join()}])], ${JSON.stringify(name)}));
    transfer;
  }`);
  await page.dispatchEvent("#drop", "drop", { dataTransfer });
}

async function assertExampleTrains(page: Page) {
  const status = page.locator("#training-status");
  await page.getByRole("button", { name: "Train again" }).waitFor();
  assert.match(await status.innerText(), /^Epoch 2, step 188 of 188, loss 0\.\d+, on wasm$/);
  assert.ok(parseInt(await page.innerText("#training-result h3")) > 700);
  const curves: string[] = await page.evaluate("curves");
  assert.ok(new Set(curves).size > 1, "the curve was drawn only once");
}

async function assertExampleRunsModels(page: Page) {
  const outcome = () => page.locator("#onnx-status", { hasText: /^(Ran|Cannot)/ }).innerText();
  await drop(page, "notes.onnx", new TextEncoder().encode("This is no model."));
  assert.match(await outcome(), /^Cannot run notes\.onnx: expected an ONNX/);

  await drop(page, `${MARKUP}.onnx`, fs.readFileSync(inProject("public/files/model.onnx")));
  assert.is(await outcome(), `Ran ${MARKUP}.onnx.`);
  assert.is(await page.locator("#onnx-result td").first().innerText(), MARKUP);
  assert.is(await page.locator("img").count(), 0);
  assert.is(await page.locator("#onnx-result h3").last().innerText(), accuracy);
  assert.is(await page.locator("#onnx-result canvas").count(), 12);

  await page.setInputFiles("#file", join(ROOT, "tests/fixtures/onnx/bert-dynamo.onnx"));
  assert.is(await outcome(), "Ran bert-dynamo.onnx.");
  assert.equal(await page.locator("#onnx-result h3").allInnerTexts(), ["Inputs", "Outputs"]);
}

function register() {
  test.after(async () => {
    await closeBrowser();
    fs.rmSync(project, { recursive: true, force: true });
  });

  test("a project has the package without its optional peers, and Node runs its program", async () => {
    project = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "gradsmith-browser-")));
    fs.cpSync(join(__dirname, "browser"), project, { recursive: true });
    fs.writeFileSync(inProject("package.json"), '{ "dependencies": { "gradsmith": "*" } }');
    for (const part of ["package.json", "dist"]) {
      fs.cpSync(join(ROOT, part), inProject(`node_modules/gradsmith/${part}`), { recursive: true });
    }
    await writeFiles(inProject("public/files"));
    const script = `
      import { readFile } from "node:fs/promises";
      import { run } from "./program.mjs";
      console.log(JSON.stringify(await run("public/files/", readFile)));`;
    // Only Node looks in NODE_PATH, and only Node needs the dependencies.
    const env = { GRADSMITH_BACKEND: "wasm", NODE_PATH: join(ROOT, "node_modules") };
    const args = ["--input-type=module", "--eval", script];
    expected = JSON.parse(await succeed(process.execPath, args, { cwd: project, env }));
    assert.is(expected.backend, "wasm");
    assert.ok(expected.losses.at(-1)! < expected.losses[0] / 2, String(expected.losses));
  });

  test("esbuild's ES module runs under a strict policy, and a plot names the peers it lacks", async () => {
    await visit(await withEsbuild("main.mjs", { format: "esm" }), STRICT, async (page) => {
      await assertRuns(page);
      assert.match(await page.evaluate("draw()"), /npm install/);
    });
  });

  test("a page has every name that Node has", async () => {
    const script = 'await import("./names.mjs"); console.log(JSON.stringify(names));';
    const env = { NODE_PATH: join(ROOT, "node_modules") };
    const args = ["--input-type=module", "--eval", script];
    const inNode = JSON.parse(await succeed(process.execPath, args, { cwd: project, env }));
    await visit(await withEsbuild("names.mjs", { format: "esm" }), STRICT, async (page) => {
      await page.goto("/index.html");
      assert.equal(await page.evaluate("names"), inNode);
    });
  });

  test("esbuild's minified script keeps the names of classes, and runs without SIMD", async () => {
    await visit(
      await withEsbuild("page.mjs", { format: "iife", minify: true }),
      STRICT,
      async (page) => {
        // Chromium cannot turn SIMD off, so the first binary is refused as an older engine would.
        await page.addInitScript(`{
        const { instantiate } = WebAssembly;
        globalThis.sizes = [];
        WebAssembly.instantiate = async (bytes, imports) => {
          if (sizes.push(bytes.length) === 1) throw new WebAssembly.CompileError("invalid opcode");
          return instantiate(bytes, imports);
        };
      }`);
        await assertRuns(page);
        const binaries = join(ROOT, "node_modules/@tensorflow/tfjs-backend-wasm/wasm-out");
        const sizeOf = (kind: string) =>
          fs.statSync(`${binaries}/tfjs-backend-wasm${kind}.wasm`).size;
        assert.equal(await page.evaluate("sizes"), [sizeOf("-simd"), sizeOf("")]);
      },
    );
  });

  test("Vite's build runs in a page and in a worker, under a strict policy", async () => {
    await withVite(
      async ({ build }, customLogger) =>
        void (await build({ root: project, customLogger, logLevel: "warn" })),
    );
    await visit(inProject("dist"), STRICT, async (page) => {
      await assertRuns(page);
      assertAsInNode(await page.evaluate("inWorker()"));
      assert.match(await page.evaluate("draw()"), /npm install/);
    });
  });

  test("Vite's development server runs it", () => onDevServer(project, assertRuns));

  test("the example trains, draws its curve live, and runs the files that it is given", () =>
    onDevServer(join(ROOT, "examples/browser"), async (page) => {
      await page.addInitScript(`
        globalThis.curves = [];
        new MutationObserver((changes) => {
          for (const { target } of changes) if (target.id === "curve") curves.push(target.innerHTML);
        }).observe(document, { childList: true, subtree: true });`);
      await page.goto("/");
      await page.locator("#curve svg, .failed").first().waitFor();
      // The files come while it trains, which the page must stay awake for.
      await assertExampleRunsModels(page);
      await assertExampleTrains(page);
    }));
}

if (executablePath) register();
else lacks("Chromium is not on PATH. Install it, or set CHROMIUM to a browser of its family.");

test.run();
