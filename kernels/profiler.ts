// Timing every kernel that a function runs.

import { withCleanup } from "./base/cleanup";
import { ArgumentError } from "./base/errors";
import { formatSpec, type Spec } from "./base/shape";
import { formatTable } from "./base/table";

/** One run of a kernel. Times are in milliseconds from the start of the profile. */
export interface KernelEvent {
  readonly kernel: string;
  readonly backend: string;
  /** The node of a compiled function that it belongs to. */
  readonly node?: string;
  /** The dtype and shape of each input, such as `float32[64, 128]`. */
  readonly inputs: readonly string[];
  readonly start: number;
  readonly duration: number;
}

let active: { readonly origin: number; readonly events: KernelEvent[]; node?: string } | undefined;

export function isProfiling(): boolean {
  return active !== undefined;
}

/** Names the node that the next kernel belongs to. */
export function labelNextKernel(node: string): void {
  if (active) active.node = node;
}

export function recordKernel(
  kernel: string,
  backend: string,
  inputs: readonly Spec[],
  start: number,
): void {
  if (!active) return;
  const duration = performance.now() - start;
  const { node, origin, events } = active;
  events.push({
    kernel,
    backend,
    node,
    inputs: inputs.map(formatSpec),
    start: start - origin,
    duration,
  });
  active.node = undefined;
}

/** What {@link profile} measured. */
export class Profile {
  /** @internal */
  constructor(readonly events: readonly KernelEvent[]) {}

  /** The time of each kernel on each backend, longest first; or of each node, with `by: "node"`. */
  table(options: { readonly by?: "kernel" | "node" } = {}): string {
    const { by = "kernel", ...unknown } = options;
    if ((by !== "kernel" && by !== "node") || Object.keys(unknown).length > 0) {
      throw new ArgumentError(
        `table expects { by: "kernel" } or { by: "node" }, got ${JSON.stringify(options)}.`,
      );
    }
    return formatTable(...this.cells(by));
  }

  /** @internal */
  cells(by: "kernel" | "node"): Parameters<typeof formatTable> {
    const groups = new Map<string, { labels: string[]; calls: number; time: number }>();
    for (const { kernel, backend, node, inputs, duration } of this.events) {
      const labels =
        by === "node" ? [node ?? "(eager)", kernel, backend, inputs[0] ?? ""] : [kernel, backend];
      const group = groups.get(labels.join()) ?? { labels, calls: 0, time: 0 };
      groups.set(labels.join(), { labels, calls: group.calls + 1, time: group.time + duration });
    }
    const total = this.events.reduce((sum, { duration }) => sum + duration, 0);
    const rows = [...groups.values()]
      .sort((a, b) => b.time - a.time)
      .map(({ labels, calls, time }) => [
        ...labels,
        String(calls),
        time.toFixed(3),
        (time / calls).toFixed(4),
        `${((100 * time) / (total || 1)).toFixed(1)}%`,
      ]);
    const titles =
      by === "node" ? ["node", "kernel", "backend", "first input"] : ["kernel", "backend"];
    return [[...titles, "calls", "total ms", "mean ms", "share"], rows, titles.length];
  }

  /** The events as JSON that `chrome://tracing` and Perfetto open. */
  chromeTrace(): string {
    const traceEvents = this.events.map(({ kernel, backend, node, inputs, start, duration }) => ({
      name: kernel,
      cat: backend,
      ph: "X",
      ts: start * 1000,
      dur: duration * 1000,
      pid: 1,
      tid: 1,
      args: { backend, node, inputs },
    }));
    return JSON.stringify({ traceEvents, displayTimeUnit: "ms" });
  }

  toString(): string {
    return this.table();
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.table();
  }
}

/**
 * Runs the synchronous `fn`, and times every kernel in it, eager or compiled. A compiled function
 * then runs its kernels one call at a time.
 */
export function profile(fn: () => unknown): Profile {
  if (typeof fn !== "function") {
    const found = fn === null ? "null" : typeof fn;
    throw new ArgumentError(`profile expects a function, such as () => step(x), got ${found}.`);
  }
  if (active) throw new ArgumentError("profile cannot run inside another profile.");
  const events: KernelEvent[] = [];
  active = { origin: performance.now(), events };
  const result = withCleanup(fn, () => (active = undefined));
  if (Object.prototype.toString.call(result) === "[object Promise]") {
    throw new ArgumentError(
      "profile expects a synchronous function, got one that returned a promise.",
    );
  }
  return new Profile(events);
}
