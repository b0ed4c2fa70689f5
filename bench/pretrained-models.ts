// The pretrained models: where each file comes from, and what it is given.

import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { ones, randint, randn, tensor, zerosLike, type Tensor } from "gradsmith";
import { workerCommand } from "./harness/contender";

export interface Pretrained {
  /** A file on the Hugging Face hub. Without one, workers/export_pretrained.py makes it. */
  readonly published?: string;
  readonly inputs: (batch: number, length?: number) => Tensor[];
}

const TOKENS = 128;

function text(batch: number, length = TOKENS): Tensor[] {
  return [randint(20_000, [batch, length]), ones([batch, length], { dtype: "int64" })];
}

const pictures = (batch: number): Tensor[] => [randn([batch, 3, 224, 224])];
const phonemes = (length: number): Tensor => randint(40, [1, length]).add(16);

export const PRETRAINED = {
  resnet18: { inputs: pictures },
  resnet50: { inputs: pictures },
  minilm: { inputs: text },
  distilbert: { inputs: text },
  dinov2: { inputs: pictures },
  whisper: { inputs: (batch) => [randn([batch, 80, 3000])] },
  wav2vec2: { inputs: (batch) => [randn([batch, 32_000])] },
  distilgpt2: { inputs: text },
  smollm2: { inputs: text },
  "xenova-minilm": {
    published: "Xenova/all-MiniLM-L6-v2/resolve/main/onnx/model.onnx",
    inputs(batch, length) {
      const [ids, mask] = text(batch, length);
      return [ids, mask, zerosLike(ids)];
    },
  },
  piper: {
    published: "rhasspy/piper-voices/resolve/main/en/en_US/john/medium/en_US-john-medium.onnx",
    // Its two noises are scaled by 0, so that the runtimes agree.
    inputs: (_, length = 80) => [phonemes(length), tensor([BigInt(length)]), tensor([0, 1, 0])],
  },
  kokoro: {
    published: "onnx-community/Kokoro-82M-v1.0-ONNX/resolve/main/onnx/model.onnx",
    inputs: (_, length = 30) => [phonemes(length), randn([1, 256]).mul(0.1), tensor([1])],
  },
} satisfies Record<string, Pretrained>;

export type PretrainedName = keyof typeof PRETRAINED;

async function download(published: string, path: string): Promise<boolean> {
  const response = await fetch(`https://huggingface.co/${published}`).catch(() => undefined);
  if (response?.ok) await writeFile(path, new Uint8Array(await response.arrayBuffer()));
  return response?.ok ?? false;
}

function exportTo(name: string, path: string): boolean {
  const [python, script] = workerCommand("export_pretrained.py");
  return spawnSync(python, [script, name, path]).status === 0;
}

/** The model's ONNX file, which is kept from one run to the next. Reports one that cannot be had. */
export async function fileOf(name: PretrainedName): Promise<string | undefined> {
  const path = join(process.env.GRADSMITH_BENCH_MODELS || "build/models", `${name}.onnx`);
  if (existsSync(path)) return path;
  const { published }: Pretrained = PRETRAINED[name];
  const partial = `${path}.partial`;
  await mkdir(dirname(path), { recursive: true });
  if (published ? await download(published, partial) : exportTo(name, partial))
    return rename(partial, path).then(() => path);
  const needs = published ? "" : ", and torch, transformers, timm and onnxscript";
  return void console.log(`  missing: ${path}, which needs huggingface.co${needs}`);
}
