// The static memory that a network needs, against `memory_limit`.

import { byteSizeOf, type Shape } from "../../../../kernels/base/shape";
import type { Report } from "../diagnostics";
import type { SourceFile } from "../syntax/tree";
import { floatTypeOf, spanOf, type Config } from "./config";
import type { CheckedLayer } from ".";

const LARGE = 256 * 2 ** 20;

/** In bytes. */
export interface Memory {
  readonly weights: number;
  /** The most that the outputs of layers take at one time, for a whole batch. */
  readonly workspace: number;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 3);
  return `${Number((bytes / 1024 ** power).toFixed(2))} ${["B", "KB", "MB", "GB"][power]}`;
}

export function measureMemory(layers: readonly CheckedLayer[], config: Config): Memory {
  const bytesOf = (shape: Shape): number => byteSizeOf({ shape, dtype: floatTypeOf(config) });
  const isInt8 = (shape: Shape): boolean => config.precision === "int8" && shape.length > 1;
  const lastReaders = new Map(layers.flatMap((each) => each.inputs.map((input) => [input, each])));
  let [weights, live, peak] = [0, 0, 0];
  for (const layer of layers) {
    for (const shape of Object.values(layer.weights))
      weights += bytesOf(shape) / (isInt8(shape) ? 4 : 1);
    peak = Math.max(peak, (live += bytesOf(layer.shape)));
    for (const input of new Set(layer.inputs)) {
      if (lastReaders.get(input) === layer) live -= bytesOf(input.shape);
    }
  }
  return { weights, workspace: peak * config.batch };
}

export function checkMemory(
  report: Report,
  file: SourceFile,
  config: Config,
  memory: Memory,
): void {
  const limit = config.memory_limit ?? LARGE;
  const total = memory.weights + memory.workspace;
  if (total <= limit) return;
  const parts = `${formatBytes(memory.weights)} of weights and ${formatBytes(memory.workspace)} of workspace`;
  const message = `expected at most ${formatBytes(limit)} of memory, found ${formatBytes(total)}: ${parts}.`;
  if (config.memory_limit === null) {
    report.add("W003", file.name, message, "A memory_limit in the config sets another bound.");
  } else {
    const hint = "Raise memory_limit, or make the model smaller.";
    report.add("E009", spanOf(file, "memory_limit"), message, hint);
  }
}
