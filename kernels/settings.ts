// Settings from the environment, where there is one.

type Setting = "GRADSMITH_BACKEND" | "GRADSMITH_THREADS" | "GRADSMITH_ISA";

const host = globalThis as { process?: { env?: Record<string, string | undefined> } };

/** The value of a variable, trimmed and in lower case, or `undefined` if it is unset or empty. */
export function readSetting(name: Setting): string | undefined {
  return host.process?.env?.[name]?.trim().toLowerCase() || undefined;
}
