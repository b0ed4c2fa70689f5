// Operators that turn a key into random numbers.

import type { Spec } from "../../kernels/base/shape";
import { commonFloat } from "../arguments/checks";
import { defineOp, type Op } from "../op";

function defineDistribution(name: string, publicName: string): Op<Spec> {
  return defineOp<Spec>(name, {
    infer: (_inputs, spec) => ({ shape: spec.shape, dtype: commonFloat(publicName, [spec]) }),
    axes: () => "* -> *",
    aliasing: "none",
    random: true,
  });
}

export const uniform = defineDistribution("uniform", "rand");
export const normal = defineDistribution("normal", "randn");
