// The loop of fit(): epochs, steps, validation, and when to save and to stop.

import {
  AnomalyError,
  anomalyIn,
  detectAnomaly,
  randomState,
  setRandomState,
} from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import type { StateDict } from "../../layers/state-dict";
import { snapshotOf } from "../../optim/flat-state";
import type { Optimizer } from "../../optim/optimizer";
import { ReduceLROnPlateau } from "../../optim/schedules";
import type { DataLoader } from "../data/loader";
import { writeCheckpoint } from "./checkpoint";
import { anyRank, separateRandomNumbers, sharedRecord } from "./data-parallel";
import { evaluator } from "./evaluate";
import { eventLoopYielder } from "./event-loop";
import { meansOf, noTotals, type Objective } from "./objective";
import type { Position, Resumed } from "./position";
import { progressView, type Progress } from "./progress";
import { validationName, type Settings } from "./settings";
import { stepper } from "./step";
import type { AnyBatch, EpochRecord, FitControl, History, Scores } from "./types";

const SAVE_MS = 5 * 60_000;

/** What is trained, on what, and how. */
export interface Job {
  readonly objective: Objective;
  readonly optimizer: Optimizer;
  readonly loader: DataLoader<never, unknown>;
  readonly validation: DataLoader<never, unknown> | undefined;
  readonly settings: Settings;
}

export class Run {
  private readonly position: Position;
  private best: StateDict | undefined;
  private readonly takeStep: ReturnType<typeof stepper>;
  private readonly evaluate: ReturnType<typeof evaluator> | undefined;
  private readonly progress: Progress | undefined;
  private readonly control: FitControl;
  private readonly yieldIfDue = eventLoopYielder();
  /** What held a NaN or an infinity from the start, as a mask does, and so may go on to. */
  private readonly exempt: ReadonlyMap<string, string | undefined>;
  /** Batches that the loader has given, but no step has used. */
  private readonly waiting: AnyBatch[] = [];
  private savedAt = performance.now();
  /** On several ranks, an interrupt counts only once all know of it. */
  private readonly agreed = new AbortController();
  private readonly signal: AbortSignal | undefined;
  private stopAsked = false;
  private saidEager = false;

  constructor(
    private readonly job: Job,
    resumed: Resumed,
    private readonly ownSignal: AbortSignal | undefined,
  ) {
    const { objective, optimizer, validation, settings } = job;
    const { position } = resumed;
    this.signal = settings.group ? this.agreed.signal : ownSignal;
    if (settings.group) separateRandomNumbers(settings.group);
    this.position = position;
    this.best = resumed.best;
    this.takeStep = stepper(objective, optimizer, settings, position);
    const [{ compile, group }, choices] = [settings, position.choices.validation];
    this.evaluate =
      validation &&
      evaluator(objective, validation, compile, choices, group, (compute) =>
        this.guarded(`in validation after step ${position.step}`, compute),
      );
    this.progress = settings.progress ? progressView.create(settings.epochs) : undefined;
    this.control = { epochs: position.history, stop: () => void (this.stopAsked = true) };
    const initial = Object.entries(objective.model.stateDict());
    this.exempt = new Map(initial.map(([key, value]) => [key, anomalyIn(value)]));
  }

  private get epoch(): number {
    return this.position.history.length + 1;
  }

  /** Runs `compute` in anomaly mode, if that is on, and says `when` in any error about a NaN. */
  private guarded<Result>(when: string, compute: () => Result): Result {
    const { detectAnomaly: detects } = this.job.settings;
    try {
      return detects ? detectAnomaly(compute) : compute();
    } catch (cause) {
      if (!(cause instanceof AnomalyError)) throw cause;
      const hint = detects ? "" : " To find the operator at fault, pass { detectAnomaly: true }.";
      const message = `fit stopped ${when}, in epoch ${this.epoch}: ${cause.message}${hint}`;
      throw new AnomalyError(message, { cause });
    }
  }

  /** A finite loss can have a NaN gradient, which the loss shows only one step later. */
  private checkHealth(): void {
    const { objective, optimizer } = this.job;
    const named = { ...objective.model.stateDict(), ...optimizer.stateDict() };
    this.guarded(`after step ${this.position.step}`, () => {
      for (const [key, value] of Object.entries(named)) {
        const found = anomalyIn(value);
        if (!found || found === this.exempt.get(key)) continue;
        throw new AnomalyError(`"${key}" holds ${found === "NaN" ? "a" : "an"} ${found}.`);
      }
    });
  }

  private async save(midEpoch: boolean): Promise<void> {
    const { objective, optimizer, loader, settings } = this.job;
    if (!settings.checkpoint) return;
    if (midEpoch) this.checkHealth();
    this.savedAt = performance.now();
    if (settings.group?.rank) return;
    const states = new Map([
      ["model", objective.model.stateDict()],
      ["optimizer", optimizer.stateDict()],
      ["loader", midEpoch ? loader.stateBefore(this.waiting.length) : loader.stateDict()],
    ]);
    if (settings.scheduler) states.set("scheduler", settings.scheduler.stateDict());
    if (this.best) states.set("best", this.best);
    await writeCheckpoint(settings.checkpoint, states, { fit: this.position });
  }

  /** All ranks stop at the same place, whichever was asked to. */
  private agreeToStop(): void {
    const { group } = this.job.settings;
    if (!group) return;
    const [stops, isInterrupted] = anyRank(group, "the choice to go on", [
      this.stopAsked,
      this.ownSignal?.aborted ?? false,
    ]);
    this.stopAsked = stops;
    if (isInterrupted) this.agreed.abort();
  }

  /** Each rank has kept its own statistics in a BatchNorm. Those of rank 0 count. */
  private shareBuffers(): void {
    const { objective, settings } = this.job;
    for (const buffer of objective.model.buffers()) settings.group?.broadcast(buffer);
  }

  private async step(): Promise<void> {
    const { position, waiting } = this;
    const { optimizer, loader, settings } = this.job;
    const { scheduler, schedulerInterval, checkpointEvery } = settings;
    const { lr } = optimizer.paramGroups[0];
    const loss = this.guarded(`at step ${position.step + 1}`, () => this.takeStep(waiting));
    position.batch += waiting.splice(0).length;
    if (loss === undefined) return this.yieldIfDue();
    [position.step, position.lr] = [position.step + 1, lr];
    if (schedulerInterval === "step" && !(scheduler instanceof ReduceLROnPlateau))
      scheduler?.step();

    const { step, batch, totals, choices } = position;
    const scores = meansOf(totals);
    const record = { epoch: this.epoch, step, batch, batches: loader.length, lr, loss, scores };
    if (choices.gradients.obstacle !== null && !this.saidEager) {
      this.progress?.say(`Training without compile(): ${choices.gradients.obstacle}`);
      this.saidEager = true;
    }
    this.progress?.step(record);
    for (const callback of settings.callbacks) await callback.onStepEnd?.(record, this.control);
    const due = checkpointEvery
      ? step % checkpointEvery === 0
      : performance.now() - this.savedAt > SAVE_MS;
    if (due) await this.save(true);
    await this.yieldIfDue();
    this.agreeToStop();
  }

  private async train(): Promise<void> {
    const { objective, loader, settings } = this.job;
    for await (const batch of loader.read(this.signal)) {
      if (this.waiting.push(objective.checkBatch(batch)) < settings.accumulate) continue;
      await this.step();
      if (this.stopAsked) return;
    }
    if (this.waiting.length > 0) await this.step();
    if (this.position.totals.weight > 0) return;
    throw new ArgumentError(`fit expects data to train on, got no samples in epoch ${this.epoch}.`);
  }

  /** Leaves the random state and the loader as they were, so it has no effect on training. */
  private async validate(): Promise<Partial<Scores>> {
    const { validation } = this.job;
    if (!validation || !this.evaluate) return {};
    const [random, { place }] = [randomState(), validation];
    try {
      const scores = await this.evaluate(this.signal);
      this.guarded(`after step ${this.position.step}`, () => {
        if (Number.isNaN(scores.loss)) throw new AnomalyError("the validation loss is NaN.");
      });
      return Object.fromEntries(Object.entries(scores).map(([key, x]) => [validationName(key), x]));
    } finally {
      setRandomState(random);
      validation.place = place;
    }
  }

  private isImprovement(value: number): boolean {
    const { monitor, mode, earlyStopping } = this.job.settings;
    const { history, bestEpoch } = this.position;
    if (bestEpoch < (earlyStopping?.minEpochs ?? 1)) return !Number.isNaN(value);
    const gain = (value - history[bestEpoch - 1][monitor]) * (mode === "min" ? -1 : 1);
    return gain > (earlyStopping?.minDelta ?? 0);
  }

  private async endEpoch(): Promise<void> {
    const { position, epoch } = this;
    const { callbacks, monitor, earlyStopping, scheduler, schedulerInterval, group } =
      this.job.settings;
    this.shareBuffers();
    this.checkHealth();
    const { step, lr, totals } = position;
    const record = {
      epoch,
      step,
      lr,
      ...meansOf(totals),
      ...(await this.validate()),
    } as EpochRecord;
    this.progress?.clear();
    for (const callback of callbacks) await callback.onEpochEnd?.(record, this.control);
    if (group) Object.assign(record, sharedRecord(group, record));
    this.progress?.epoch(record);
    const value = record[monitor];
    if (typeof value !== "number") {
      const names = Object.keys(record).join(", ");
      throw new ArgumentError(`fit expects monitor to be one of ${names}, got "${monitor}".`);
    }
    if (this.isImprovement(value)) {
      position.bestEpoch = epoch;
      const keeps = earlyStopping?.restoreBestWeights;
      this.best = keeps ? snapshotOf(this.job.objective.model) : undefined;
    }
    if (scheduler instanceof ReduceLROnPlateau) scheduler.step(value);
    else if (schedulerInterval === "epoch") scheduler?.step();
    position.history.push(record);
    [position.batch, position.totals] = [0, noTotals()];
    await this.save(false);
  }

  private async loop(): Promise<History["ending"]> {
    const { position, signal } = this;
    const { epochs, earlyStopping } = this.job.settings;
    const patience = Math.max(earlyStopping?.patience ?? Infinity, 1);
    try {
      for (;;) {
        this.agreeToStop();
        if (this.epoch > epochs) return "finished";
        if (position.history.length - position.bestEpoch >= patience) return "early";
        if (this.stopAsked) return "stopped";
        await this.train();
        if (this.stopAsked) break;
        await this.endEpoch();
      }
    } catch (error) {
      if (!signal?.aborted || error !== signal.reason) throw error;
    }
    await this.save(true);
    return this.stopAsked ? "stopped" : "interrupted";
  }

  private conclude(ending: History["ending"]): History {
    const { objective, settings } = this.job;
    const { checkpoint, earlyStopping, compile, detectAnomaly: detects } = settings;
    const { history, bestEpoch, step, choices } = this.position;
    if (ending === "early") this.progress?.say(`Stopped early: ${settings.monitor} has stalled.`);
    if (ending === "interrupted") {
      const saved = checkpoint ? `, and saved to ${checkpoint}` : "";
      this.progress?.say(`Interrupted after step ${step}${saved}.`);
    } else if (this.best && earlyStopping?.restoreBestWeights) {
      objective.model.loadStateDict(this.best);
      this.progress?.say(`Restored the weights of epoch ${bestEpoch}.`);
    }
    const compiled = compile !== false && !detects && choices.gradients.obstacle === null;
    return { epochs: history, bestEpoch: bestEpoch || undefined, ending, compiled };
  }

  async toEnd(): Promise<History> {
    const { callbacks, checkpoint } = this.job.settings;
    const { step } = this.position;
    try {
      if (step > 0) this.progress?.say(`Resuming from ${checkpoint} after step ${step}.`);
      for (const callback of callbacks) await callback.onStart?.(this.control);
      const ending = await this.loop();
      this.shareBuffers();
      // No rank may end the job while rank 0 is saving.
      this.job.settings.group?.barrier();
      const history = this.conclude(ending);
      this.progress?.clear();
      for (const callback of callbacks) await callback.onEnd?.(history);
      return history;
    } finally {
      await this.progress?.finish();
    }
  }
}
