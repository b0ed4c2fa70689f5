// The tslab kernel, if this code runs in one.

/** A place below a cell. Each call replaces what it shows. */
export interface Display {
  html(html: string): void;
  svg(svg: string): void;
  text(text: string): void;
}

/** What tslab hands to each cell. Its `require` finds the running tslab, wherever that is installed. */
interface Kernel {
  readonly exports: object;
  require(name: "tslab"): { newDisplay(): Display };
}

const kernel = (): Kernel | undefined => (globalThis as { __tslab__?: Kernel }).__tslab__;

export function inNotebook(): boolean {
  return kernel() !== undefined;
}

export function newDisplay(): Display | undefined {
  return kernel()?.require("tslab").newDisplay();
}

/** Calls `listener` as each cell starts. tslab has no event for that, but it reads `exports` then. */
export function onCellStart(listener: () => void): void {
  const { exports } = kernel() as Kernel;
  Object.defineProperty(kernel(), "exports", {
    configurable: true,
    get: () => (listener(), exports),
  });
}

/**
 * Whether the object that is being inspected is the last expression of a cell. tslab passes that to
 * `console.log`, so only the stack tells it from a part of it, and from what the cell logs itself.
 */
export function isCellResult(): boolean {
  if (!inNotebook()) return false;
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 16;
  const frames = new Error().stack?.split("\n") ?? [];
  Error.stackTraceLimit = limit;
  const inspecting = frames.slice(frames.findIndex((frame) => frame.includes("(node:")));
  const caller = inspecting.find((frame) => !frame.includes("(node:")) ?? "";
  const isWhole = inspecting.filter((frame) => frame.includes(" formatValue ")).length === 1;
  return isWhole && /tslab[/\\]dist[/\\]executor\.js/.test(caller);
}
