// What both workers share: answering the page, and scoring a classifier on the test images.

import { ready, type Tensor } from "gradsmith";

const SAMPLES = 12;

export interface Predictions {
  correct: number;
  count: number;
  samples: { pixels: number[]; predicted: number; label: number }[];
}

/** Starts wasm, runs `work` on the page's request, and tells the page if that fails. */
export function serve<Request>(work: (request: Request) => Promise<void>): void {
  onmessage = ({ data }) =>
    ready()
      .then(() => work(data))
      .catch((error: Error) => postMessage({ error: error.message }));
}

/** `scores` is `[n, classes]`, for the first `n` images. */
export function predictionsOf(
  scores: Tensor,
  test: { images: Tensor; labels: Tensor },
): Predictions {
  const predicted = [...scores.argmax(1).data()].map(Number);
  const labels = [...test.labels.data()].map(Number);
  return {
    correct: predicted.filter((each, i) => each === labels[i]).length,
    count: predicted.length,
    samples: predicted.slice(0, SAMPLES).map((each, i) => ({
      pixels: [...test.images.slice(0, i, i + 1).data()].map(Number),
      predicted: each,
      label: labels[i],
    })),
  };
}
