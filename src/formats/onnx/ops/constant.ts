// Operators that compute nothing.

import { tensor } from "../../../../autograd";
import type { OperatorTable } from "../operator";

export const constantOperators: OperatorTable = {
  // Loading runs these nodes, and keeps their values with the initializers.
  Constant: {
    since: 1,
    unsupported: (node) =>
      node.has("value_string") || node.has("value_strings") ? "strings" : undefined,
    run(node) {
      if (node.has("value_float")) return tensor(node.float("value_float"));
      if (node.has("value_floats")) return tensor(node.floats("value_floats"));
      if (node.has("value_int")) return tensor(node.attribute("value_int", "int"));
      if (node.has("value_ints")) {
        return tensor(node.attribute("value_ints", "ints"), { dtype: "int64" });
      }
      return node.tensor(node.has("sparse_value") ? "sparse_value" : "value");
    },
  },
  Identity: { since: 1, run: (node) => [node.values[0]] },
};
