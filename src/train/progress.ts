// Progress on stderr: a bar that is redrawn on a terminal, and plain lines anywhere else.

import type { EpochRecord, StepRecord } from "./types";

const BAR_WIDTH = 20;
const REDRAW_MS = 100;
const LOG_MS = 30_000;

/** The part of `process.stderr` that is used. */
export interface Output {
  readonly isTTY?: boolean;
  readonly columns?: number;
  write(text: string): unknown;
}

function formatNumber(value: number): string {
  const size = Math.abs(value);
  return size > 0 && (size < 1e-3 || size >= 1e5) ? value.toExponential(2) : value.toFixed(4);
}

function formatScores(scores: Readonly<Record<string, number>>): string[] {
  return Object.entries(scores).map(([name, value]) => `${name} ${formatNumber(Number(value))}`);
}

function formatTime(ms: number): string {
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)}s`;
  const [seconds, minutes] = [Math.floor(ms / 1000), Math.floor(ms / 60_000)];
  return minutes < 60
    ? `${minutes}m ${seconds % 60}s`
    : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}

/** A page has no stderr. */
const CONSOLE: Output = { write: (text) => console.log(text.trimEnd()) };

export class Progress {
  private readonly isTerminal: boolean;
  private epochStart = performance.now();
  /** The first step of this epoch that was seen. The pace is measured from it. */
  private first: { readonly batch: number; readonly at: number } | undefined;
  private shownAt: number;
  private barIsShown = false;

  constructor(
    protected readonly epochs: number,
    private readonly output: Output = globalThis.process?.stderr ?? CONSOLE,
  ) {
    this.isTerminal = Boolean(output.isTTY) && globalThis.process.env.TERM !== "dumb";
    this.shownAt = this.isTerminal ? -Infinity : performance.now();
  }

  private title(epoch: number): string {
    return `epoch ${epoch}${this.epochs === Infinity ? "" : `/${this.epochs}`}`;
  }

  /** Takes the bar off the screen. */
  clear(): void {
    if (this.barIsShown) this.output.write("\r\x1b[K");
    this.barIsShown = false;
  }

  say(line: string): void {
    this.clear();
    this.output.write(`${line}\n`);
  }

  protected describe({ epoch, batch, batches, scores }: StepRecord, withBar: boolean): string {
    const now = performance.now();
    const first = (this.first ??= { batch, at: now });
    const parts = [this.title(epoch)];
    if (batches && withBar) {
      const filled = Math.min(Math.round((batch / batches) * BAR_WIDTH), BAR_WIDTH);
      parts.push("█".repeat(filled).padEnd(BAR_WIDTH, "░"));
    }
    parts.push(batches ? `${batch}/${batches}` : `batch ${batch}`);
    if (batches && batch > first.batch && batch <= batches) {
      parts.push(
        `${formatTime(((now - first.at) * (batches - batch)) / (batch - first.batch))} left`,
      );
    }
    return [...parts, ...formatScores(scores)].join("  ");
  }

  step(record: StepRecord): void {
    const now = performance.now();
    this.first ??= { batch: record.batch, at: now };
    if (now - this.shownAt < (this.isTerminal ? REDRAW_MS : LOG_MS)) return;
    this.shownAt = now;
    const line = this.describe(record, this.isTerminal);
    if (!this.isTerminal) return this.say(line);
    // A line that wraps could not be drawn over.
    this.output.write(`\r${line.slice(0, (this.output.columns || 80) - 1)}\x1b[K`);
    this.barIsShown = true;
  }

  epoch({ epoch, step, lr, ...scores }: EpochRecord): void {
    const now = performance.now();
    const time = formatTime(now - this.epochStart);
    this.say([this.title(epoch), ...formatScores({ ...scores, lr }), time].join("  "));
    [this.epochStart, this.first] = [now, undefined];
    if (!this.isTerminal) this.shownAt = now;
  }

  /** Leaves what is shown in its final state. */
  async finish(): Promise<void> {
    this.clear();
  }
}

/** How `fit` shows its progress. A notebook replaces `create` with a view of its own. */
export const progressView = { create: (epochs: number): Progress => new Progress(epochs) };
