// An ONNX file as a function of tensors, in gradsmith and in ONNX Runtime.

import { compile, loadTensors, onnx, ready, type Tensor } from "gradsmith";
import { ourLabel } from "./internals";

type Values = ArrayLike<unknown>;

/** Makes a call ready. The call gives the values of the first output. */
type Model = (inputs: readonly Tensor[]) => () => Values | Promise<Values>;

export interface Runtime {
  readonly label: string;
  load(file: string): Promise<Model>;
}

async function gradsmith(): Promise<Runtime> {
  await ready();
  return {
    label: `${ourLabel()} compiled`,
    async load(file) {
      const run = compile((await onnx.load(file)).requiresGrad_(false));
      return (inputs) => () => [run(...inputs)].flat()[0].data();
    },
  };
}

/** With all of its graph optimizations. */
async function onnxRuntime(threads: number): Promise<Runtime> {
  const { InferenceSession, Tensor, env } = (await import("onnxruntime-node")).default;
  return {
    label: `onnxruntime-node ${env.versions.node}`,
    async load(file) {
      const options = { intraOpNumThreads: threads, logSeverityLevel: 3 } as const;
      const session = await InferenceSession.create(file, options);
      return (inputs) => {
        const feeds = Object.fromEntries(
          inputs.map((x, i) => [session.inputNames[i], new Tensor(x.dtype, x.data(), x.shape)]),
        );
        return async () => (await session.run(feeds))[session.outputNames[0]].data;
      };
    },
  };
}

export const RUNTIMES = { gradsmith, onnxRuntime };

export interface RuntimeJob {
  readonly runtime: keyof typeof RUNTIMES;
  readonly threads: number;
  readonly model: string;
  /** A safetensors file with the key `CALL.POSITION` for each input of each call. */
  readonly calls: string;
}

export async function loadCalls(file: string): Promise<Tensor[][]> {
  const calls: Tensor[][] = [];
  for (const [key, input] of Object.entries(await loadTensors(file))) {
    const [call, position] = key.split(".").map(Number);
    (calls[call] ??= [])[position] = input;
  }
  return calls;
}
