// Starts and stops training, and draws its curve as the steps come in.

import { line } from "gradsmith/plot";
import type { TrainingMessage } from "./training.worker";
import { ask, DATA_URL, find, predictionTiles, say } from "./view";

const REDRAW_MS = 200;

const [button, status, result] = [
  find("#train"),
  find("#training-status"),
  find("#training-result"),
];
const progress = find<HTMLProgressElement>("progress");
let worker: Worker | undefined;
let losses: number[] = [];
let drawing: ReturnType<typeof setTimeout> | undefined;

/** Steps come faster than pictures, so one drawing is under way at a time, of the latest losses. */
function redraw(): void {
  drawing ??= setTimeout(async () => {
    const drawn = losses.length;
    try {
      const plot = line(losses, {
        title: "Training loss",
        xLabel: "step",
        yLabel: "cross-entropy",
      });
      if (drawn > 0) find("#curve").innerHTML = await plot.toSVG();
    } catch (error) {
      return fail((error as Error).message);
    } finally {
      drawing = undefined;
    }
    if (losses.length !== drawn) redraw();
  }, REDRAW_MS);
}

function stop(): void {
  worker?.terminate();
  worker = undefined;
  button.textContent = "Train again";
}

function fail(reason: string): void {
  stop();
  say(status, `Cannot train: ${reason}`, { failed: true });
}

function receive(message: TrainingMessage): void {
  if ("predictions" in message) {
    result.replaceChildren(...predictionTiles(message.predictions));
    return stop();
  }
  const { epoch, step, steps, loss, backend } = message;
  losses.push(loss);
  progress.value = step / steps;
  say(status, `Epoch ${epoch}, step ${step} of ${steps}, loss ${loss.toFixed(3)}, on ${backend}`);
  redraw();
}

export function toggleTraining(): void {
  if (worker) return stop();
  losses = [];
  progress.value = 0;
  result.replaceChildren();
  button.textContent = "Stop";
  say(status, "Loading the images…");
  worker = ask(
    new Worker(new URL("./training.worker.ts", import.meta.url), { type: "module" }),
    { dataUrl: DATA_URL },
    receive,
    fail,
  );
}
