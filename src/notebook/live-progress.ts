// The progress of fit() in a notebook: a bar, a loss curve and the latest lines, updated in place.

import { escapeText } from "../io/svg/markup";
import type { Display } from "../io/tslab";
import { line } from "../plot/points";
import { Progress } from "../train/progress";
import type { EpochRecord, StepRecord } from "../train/types";

const REDRAW_MS = 250;
/** Training goes on for this many times as long as the last curve took to draw. */
const TRAINING_PER_DRAWING = 30;
const MAX_POINTS = 400;
const MAX_LINES = 10;

/** The mean losses of runs of steps. The runs double in length whenever there are too many. */
class LossCurve {
  private points: { step: number; sum: number; count: number }[] = [];
  private run = 1;

  add(step: number, loss: number): void {
    const last = this.points.at(-1);
    if (last && last.count < this.run)
      Object.assign(last, { step, sum: last.sum + loss, count: last.count + 1 });
    else this.points.push({ step, sum: loss, count: 1 });
    if (this.points.length <= MAX_POINTS) return;
    const all = this.points;
    this.run *= 2;
    this.points = all.flatMap((point, i) => {
      const { step: end = point.step, sum = 0, count = 0 } = all[i + 1] ?? {};
      return i % 2 === 0 ? { step: end, sum: point.sum + sum, count: point.count + count } : [];
    });
  }

  get steps(): number[] {
    return this.points.map(({ step }) => step);
  }

  get losses(): number[] {
    return this.points.map(({ sum, count }) => sum / count);
  }
}

export class LiveProgress extends Progress {
  private readonly training = new LossCurve();
  private readonly validation = new LossCurve();
  private lines: string[] = [];
  private status = "";
  private done: number | undefined = 0;
  private curve = "";
  private drawing: Promise<void> | undefined;
  private showAt = 0;
  private drawAt = 0;

  constructor(
    epochs: number,
    private readonly display: Display,
  ) {
    super(epochs);
  }

  private show(): void {
    this.showAt = performance.now() + REDRAW_MS;
    const value = this.done === undefined ? "" : ` value="${this.done.toFixed(3)}"`;
    const text = escapeText([...this.lines, this.status].join("\n").trim());
    this.display.html(
      `<progress${value} style="width:560px;max-width:100%"></progress><div>${this.curve}</div><pre>${text}</pre>`,
    );
  }

  private async draw(): Promise<void> {
    const { training, validation } = this;
    const curves = Object.entries({ training, validation }).filter(
      ([, { steps }]) => steps.length > 0,
    );
    if (curves.length === 0) return;
    const [x, y] = (["steps", "losses"] as const).map((key) =>
      Object.fromEntries(curves.map(([name, curve]) => [name, curve[key]])),
    );
    const started = performance.now();
    this.curve = await line(y, { x, xLabel: "step", yLabel: "loss", height: 200 })
      .toSVG()
      .catch((error: Error) => escapeText(error.message));
    // The first drawing loads Vega too, and says little about the next.
    const cost = this.drawAt > 0 ? performance.now() - started : 0;
    this.drawAt = performance.now() + Math.max(TRAINING_PER_DRAWING * cost, 2 * REDRAW_MS);
    this.show();
  }

  private refresh(): void {
    if (performance.now() >= this.showAt) this.show();
    if (performance.now() < this.drawAt) return;
    this.drawing ??= this.draw().finally(() => (this.drawing = undefined));
  }

  override say(text: string): void {
    this.lines = [...this.lines, text].slice(-MAX_LINES);
    this.status = "";
    this.refresh();
  }

  override step(record: StepRecord): void {
    const { epoch, step, batch, batches, loss } = record;
    this.training.add(step, loss);
    if (performance.now() < this.showAt) return;
    this.status = this.describe(record, false);
    this.done =
      this.epochs < Infinity
        ? (epoch - 1 + (batches ? batch / batches : 0)) / this.epochs
        : undefined;
    this.refresh();
  }

  override epoch(record: EpochRecord): void {
    if (record.valLoss !== undefined) this.validation.add(record.step, record.valLoss);
    if (this.epochs < Infinity) this.done = record.epoch / this.epochs;
    super.epoch(record);
  }

  override async finish(): Promise<void> {
    this.done ??= 1;
    await this.drawing;
    await this.draw();
    this.show();
  }
}
