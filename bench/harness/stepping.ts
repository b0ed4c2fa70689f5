// Runs fit() one step at a time, by keeping it waiting in a callback.

import type { FitCallback } from "gradsmith";

type Start = (options: { progress: false; callbacks: FitCallback[] }) => Promise<unknown>;

/** Each call of the result takes one step, and gives its loss. */
export function oneStepAtATime(start: Start): () => Promise<number> {
  let report: (loss: number) => void;
  const pause: FitCallback = {
    onStepEnd: ({ loss }) => new Promise<void>((next) => ((resume = next), report(loss))),
  };
  let resume = (): void => void start({ progress: false, callbacks: [pause] });
  return () => new Promise((done) => ((report = done), resume()));
}
