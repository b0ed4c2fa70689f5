// Starts a private instance of the WebAssembly module that tfjs-backend-wasm ships.

import { BackendError } from "../base/errors";
import { findBinary, type BinarySettings } from "./binary";

/** The Emscripten module. Each C function `F` is exported as `_F`. */
export interface WasmModule {
  readonly HEAPU8: Uint8Array;
  readonly [name: `_${string}`]: (...args: number[]) => number;
}

interface Settings extends BinarySettings {
  print(line: string): void;
  printErr(line: string): void;
}

type Factory = (settings: Settings) => Promise<WasmModule>;

type ProcessEvents = Pick<NodeJS.EventEmitter, "listeners" | "removeListener">;

/** Under Node, Emscripten adds handlers that would rethrow errors which the program has handled. */
function withoutProcessHandlers<Result>(start: () => Result): Result {
  const host = (globalThis as { process?: Partial<ProcessEvents> }).process;
  const events = ["uncaughtException", "unhandledRejection"];
  const before = events.flatMap((event) => host?.listeners?.(event) ?? []);
  try {
    return start();
  } finally {
    for (const event of events) {
      for (const listener of host?.listeners?.(event) ?? []) {
        if (!before.includes(listener)) host?.removeListener?.(event, listener as () => void);
      }
    }
  }
}

/**
 * Goes round the package's entry point, which would register a backend with the program's own tfjs
 * and bind all of its kernels to whichever instance started last. `complain` receives what the
 * module would print, which is how its kernels report a failure.
 */
export async function loadModule(complain: (line: string) => void): Promise<WasmModule> {
  try {
    const glue = await import("@tensorflow/tfjs-backend-wasm/wasm-out/tfjs-backend-wasm.js");
    const start = async (simd: boolean): Promise<WasmModule> => {
      const settings = { ...(await findBinary(simd)), print: complain, printErr: complain };
      return withoutProcessHandlers(() => (glue.default as unknown as Factory)(settings));
    };
    const instance = await start(true).catch(() => start(false));
    instance._init_with_threads_count(1);
    return instance;
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new BackendError(`wasm: cannot start @tensorflow/tfjs-backend-wasm: ${reason}`, {
      cause,
    });
  }
}
