// The native backend in a browser, which cannot load an addon.

import type { Backend } from "../backend";
import { BackendError } from "../base/errors";
import type * as native from ".";

const PROBLEM = "A browser cannot load the native addon.";

function refuse(): never {
  throw new BackendError(`${PROBLEM} Await ready(), which starts the wasm backend.`);
}

export const nativeBackend: Backend = { name: "native", kernels: {}, init: refuse };
export const nativeProblem: typeof native.nativeProblem = () => PROBLEM;
export const nativeInfo: typeof native.nativeInfo = refuse;
export const setNativeThreads: typeof native.setNativeThreads = refuse;
/** In a browser, wasm is the best that there is. */
export const warnOfFallback: typeof native.warnOfFallback = () => {};
