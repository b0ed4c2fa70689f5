// The native backend: each kernel call becomes commands for the addon.

import type { Backend, Kernel, Kernels, NdArray } from "../backend";
import type { TypedArray } from "../base/dtype";
import { getAddon, nativeProblem } from "./addon";
import { NativeBatch } from "./batch";
import { CommandList, MAX_BUFFERS, type Placer } from "./command-list";
import { lowerings } from "./lower";
import type { Lowering } from "./lower/command";

export { nativeInfo, nativeProblem, setNativeIsa, setNativeThreads } from "./addon";

/** Tells the user that the wasm backend stands in for the addon, and why. */
export function warnOfFallback(): void {
  const notice = "using the much slower wasm backend (GRADSMITH_BACKEND=wasm hides this warning)";
  console.warn(`gradsmith: ${notice}. ${nativeProblem()}`);
}

const single = new CommandList();

function toKernel(lower: Lowering<never>): Kernel<never> {
  return (inputs, outputs, attrs) => {
    const commands = inputs.length < MAX_BUFFERS && lower(inputs, outputs, attrs);
    if (!commands) return false;
    // The parts of a `cat` all share its one output.
    const buffers: TypedArray[] = [outputs[0].values];
    const place: Placer<NdArray> = ({ values }, list) => {
      list.add(values === buffers[0] ? 0 : buffers.push(values) - 1);
      list.add(0);
      list.add(values.byteLength);
    };
    single.clear();
    for (const command of commands) single.push(command, place);
    // On a bad index this declines, and the reference kernel says which one it is.
    return single.run(buffers) < 0;
  };
}

const kernels = Object.entries(lowerings).map(([name, lower]) => [name, toKernel(lower)]);

export const nativeBackend: Backend = {
  name: "native",
  kernels: Object.fromEntries(kernels) as Kernels,
  init: () => void getAddon(),
  batch: () => new NativeBatch(),
  misalignment: (buffer) => getAddon().misalignment(buffer),
  announceMemory: (bytes) => getAddon().announceMemory(bytes),
};
