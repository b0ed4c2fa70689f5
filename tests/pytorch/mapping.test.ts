// The compositions of docs/mapping.md, against PyTorch.

import { cat, stack } from "gradsmith";
import { parity } from "./harness";

/** Its shape depends on values, so only the eager mode can run it. */
const eager = (fn) => ({ procedure: (_mode, ...args) => fn(...args) });

parity("mapping", {
  "x[labels]": (x, labels) => x.indexSelect(0, labels),
  "x[mask]": eager((x, mask) => x.maskedSelect(mask)),
  "x[rows]": eager((x, rows) => x.indexSelect(0, rows.nonzero().flatten())),
  "x[:, rows]": eager((x, rows) => x.indexSelect(1, rows.nonzero().flatten())),
  "x[mask] = 0": (x, mask) => x.clone().maskedFill_(mask, 0),
  "x[rows] = 0": (x, rows) => x.clone().maskedFill_(rows.unsqueeze(1), 0),
  addmm: (y, x, w) => x.matmul(w).add(y),
  tile: (x, counts) => x.repeat(counts),
  floor_divide: (x, y) => x.div(y, { roundingMode: "floor" }),
  vector_norm: (x) => x.norm({ p: 1, dim: 1 }),
  dist: (x, y) => x.sub(y).norm(),
  var: (x) => x.var({ correction: 0 }),
  logaddexp: (x, y) => stack([x, y]).logSumExp(0),
  count_nonzero: (x) => x.ne(0).sum(),
  nansum: (x) => x.maskedFill(x.isnan(), 0).sum(),
  diff: (x) => x.slice(-1, 1).sub(x.slice(-1, 0, -1)),
  isin: (x, labels) => x.unsqueeze(-1).eq(labels).any(-1),
  take_along_dim: (x, index) => x.gather(1, index.expand([x.size(0), -1])),
  "hstack of matrices": (xs) => cat(xs, 1),
  "hstack of vectors": (xs) => cat(xs),
  "vstack of matrices": (xs) => cat(xs),
  "vstack of vectors": (xs) => stack(xs),
});
