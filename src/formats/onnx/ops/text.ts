// Counting n-grams in sequences of tokens.

import { badArgument, badShape, fromValues, tensor, type Tensor } from "../../../../autograd";
import { allocate } from "../../../../kernels/base/memory";
import type { NodeCall, OperatorTable } from "../operator";
import { BETWEEN_PLANS, valuesOf } from "./reading";

/** The column of each n-gram, by its tokens. The pool lists those of length 1 first, and so on. */
function readPool(node: NodeCall): Map<string, number> {
  const pool = node.attribute("pool_int64s", "ints");
  const [starts, columns] = [node.ints("ngram_counts"), node.ints("ngram_indexes")];
  const grams = starts.flatMap((start, i) => {
    const tokens = pool.slice(start, starts[i + 1]);
    const length = Math.floor(tokens.length / (i + 1));
    return Array.from({ length }, (_, k) => tokens.slice(k * (i + 1), (k + 1) * (i + 1)).join());
  });
  if (grams.length === columns.length && columns.every((column) => column >= 0)) {
    return new Map(grams.map((gram, i) => [gram, columns[i]]));
  }
  throw badArgument("ngram_indexes", `a column for each of ${grams.length} n-grams`, columns);
}

function tfIdf(node: NodeCall): Tensor {
  const x = node.input(0);
  if (x.ndim < 1 || x.ndim > 2) throw badShape("it", "[tokens] or [batch, tokens]", x);
  const [pool, tokens, length] = [readPool(node), valuesOf(x), x.size(-1)];
  const width = [...pool.values()].reduce((most, column) => Math.max(most, column + 1), 0);
  const shape = x.shape.with(-1, width);
  const counts = (allocate({ shape, dtype: "float32" }) as Float32Array).fill(0);
  const shortest = node.int("min_gram_length");
  const longest = Math.min(node.int("max_gram_length"), node.ints("ngram_counts").length);
  const widest = Math.min(node.int("max_skip_count") + 1, length);
  for (let start = 0; start < tokens.length; start++) {
    const row = Math.floor(start / length);
    for (let step = 1; step <= widest; step++) {
      const gram: (number | bigint)[] = [];
      for (let at = start; at < (row + 1) * length && gram.length < longest; at += step) {
        // A lone token is the same whatever is skipped, and counts once.
        if (gram.push(tokens[at]) < Math.max(shortest, step > 1 ? 2 : 1)) continue;
        const column = pool.get(gram.join());
        if (column !== undefined) counts[row * width + column]++;
      }
    }
  }
  const y = fromValues(counts, shape, "float32");
  const mode = node.choice("mode", ["TF", "IDF", "TFIDF"]);
  const weights = node.has("weights") && mode !== "TF" ? tensor(node.floats("weights")) : 1;
  return (mode === "IDF" ? y.clamp({ max: 1 }) : y).mul(weights);
}

export const textOperators: OperatorTable = {
  TfIdfVectorizer: {
    since: 9,
    note: `Integer tokens only. ${BETWEEN_PLANS}`,
    unsupported: (node) => (node.has("pool_strings") ? "strings" : undefined),
    run: tfIdf,
  },
};
