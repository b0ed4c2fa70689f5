// The native backend: each kernel call becomes a command for the addon.

import type { Backend, Kernel, Kernels } from "../backend";
import { getAddon, nativeProblem } from "./addon";
import { NativeBatch } from "./batch";
import { CommandList, MAX_BUFFERS } from "./command-list";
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
    const command = inputs.length < MAX_BUFFERS && lower(inputs, outputs, attrs);
    if (!command) return false;
    const buffers = inputs.concat(outputs).map(({ values }) => values);
    const places: number[] = [];
    for (let i = 0; i < buffers.length; i++) places.push(i, 0, buffers[i].byteLength);
    single.clear();
    single.push(command, places);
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
};
