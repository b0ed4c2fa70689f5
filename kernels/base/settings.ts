// Settings from the environment, where there is one.

import { BackendError } from "./errors";

type Setting = "GRADSMITH_BACKEND" | "GRADSMITH_THREADS" | "GRADSMITH_ISA" | "GRADSMITH_WINOGRAD";

const host = globalThis as { process?: { env?: Record<string, string | undefined> } };

/** The value of a variable, trimmed and in lower case, or `undefined` if it is unset or empty. */
export function readSetting(name: Setting): string | undefined {
  return host.process?.env?.[name]?.trim().toLowerCase() || undefined;
}

/** Whether 3x3 convolutions may use Winograd's method, which is faster but rounds more. */
export function allowsWinograd(): boolean {
  const setting = readSetting("GRADSMITH_WINOGRAD") ?? "on";
  if (["on", "1", "off", "0"].includes(setting)) return setting === "on" || setting === "1";
  throw new BackendError(`GRADSMITH_WINOGRAD expects on or off, got "${setting}".`);
}
