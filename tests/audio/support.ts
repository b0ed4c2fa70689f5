import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as assert from "uvu/assert";
import { tensor, type Tensor } from "../../src";
import { ROOT } from "../support/process";

export const COMMAND = join(ROOT, "dist/src/cli/main.js");
export const fixture = (name: string) => join(ROOT, "tests/fixtures/nam", name);

const folder = fs.mkdtempSync(join(tmpdir(), "gradsmith-audio-"));
process.on("exit", () => fs.rmSync(folder, { recursive: true, force: true }));
export const scratch = (name: string) => join(folder, name);

export function saved(name: string, contents: string | Uint8Array) {
  fs.writeFileSync(scratch(name), contents);
  return scratch(name);
}

export function assertNear(
  actual: Tensor | Float32Array,
  wanted: Tensor | Float32Array,
  limit: number,
) {
  const [a, b] = [actual, wanted].map((each) =>
    each instanceof Float32Array ? tensor(each) : each,
  );
  assert.equal(a.shape, b.shape);
  const error = a.sub(b).abs().max().item();
  assert.ok(error <= limit, `off by ${error}`);
}

/** Plucked strings of random pitch and strength, after a moment of silence. */
export function plucks(length: number) {
  let seed = 1;
  const random = () => (seed = (seed * 16807) % 2147483647) / 2147483647;
  const signal = new Float32Array(length);
  for (let at = 100; at < length; at += 2000) {
    const strength = 0.1 + 0.5 * random();
    const string = Array.from({ length: 60 + Math.floor(300 * random()) }, () => random() - 0.5);
    for (let i = 0; i < 4000 && at + i < length; i++) {
      const [now, next] = [i % string.length, (i + 1) % string.length];
      signal[at + i] += (string[now] = 0.49 * (string[now] + string[next])) * strength;
    }
  }
  return signal;
}

export const delayed = (signal: Float32Array, by: number) =>
  signal.map((_, i) => signal[i - by] ?? 0);
