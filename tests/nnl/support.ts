// What the tests of NNL share: files from a few words, and checks of results and diagnostics.

import * as fs from "node:fs";
import { join } from "node:path";
import { nnl, randn, saveNpy, tensor, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import type { Case } from "./models";

export const sourceOf = (body: string, config = "") =>
  `version 0.2;\nmodel m {\nconfig { weights: "./w"; ${config} }\n${body}\n}\n`;

/** The text of a chain of layers, which are named a, b, c and so on, after an input. */
export const chainOf = (shape: number[], ...layers: string[]) =>
  [`layer x = Input(shape: [${shape.join(", ")}]);`]
    .concat(layers.map((layer, i) => `layer ${"abcdefgh"[i]} = ${layer};`))
    .join("\n");

export type Arrays = Record<string, Tensor | Parameters<typeof tensor>[0]>;

/** Writes m.nnl and the folder w into a new folder, and gives the path of the first. */
export async function fileOf(source: string | Uint8Array, weights: Arrays = {}) {
  const folder = scratch({ "m.nnl": source, "w/.keep": "" });
  for (const [key, values] of Object.entries(weights)) {
    await saveNpy(
      join(folder, "w", `${key}.npy`),
      Array.isArray(values) ? tensor(values) : (values as Tensor),
    );
  }
  return join(folder, "m.nnl");
}

/** Saves a case with its test data in a new folder. */
export async function saved({ model, shape }: Case) {
  const [folder, x] = [scratch(), randn(shape)];
  const path = join(folder, "model.nnl");
  await nnl.save(model, path, { inputs: [x], testData: true });
  return { folder, path, x, source: fs.readFileSync(path, "utf8") };
}

export function assertClose(actual: Tensor, expected: Tensor | number[], context = "") {
  const wanted = Array.isArray(expected) ? tensor(expected) : expected;
  assert.is(actual.numel(), wanted.numel(), context);
  const difference = actual
    .flatten()
    .to("float64")
    .sub(wanted.flatten().to("float64"))
    .abs()
    .amax()
    .item();
  assert.ok(difference <= 1e-5, `off by ${difference}\n${context}`);
}

/** The error that `promise` rejects with. */
export const failureOf = (promise: Promise<unknown>) =>
  promise.then(
    () => assert.unreachable("expected an error") as never,
    (error) => error as Error & { diagnostics: nnl.Diagnostic[] },
  );
