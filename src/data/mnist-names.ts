// The four files of an MNIST-style data set.

export const usualNames = {
  trainImages: "train-images-idx3-ubyte",
  trainLabels: "train-labels-idx1-ubyte",
  testImages: "t10k-images-idx3-ubyte",
  testLabels: "t10k-labels-idx1-ubyte",
} as const;

export type Part = keyof typeof usualNames;

/** The path of each file. */
export type MnistFiles = Readonly<Record<Part, string>>;

export const parts = Object.keys(usualNames) as Part[];
