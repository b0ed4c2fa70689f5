// The command for every kernel.

import { sizeOf, type Spec } from "../../base/shape";
import { cells, type RecurrentAttrs } from "../../signatures";
import { attentionCommand } from "./attention";
import { flag, floatCommand, type Command, type Lowerings } from "./command";
import { elementwiseLowerings } from "./elementwise";
import { layoutLowerings } from "./layout";
import { lineLowerings } from "./lines";
import { productLowerings } from "./products";
import { reductionLowerings } from "./reductions";

function recurrentCommand(
  type: string,
  y: Spec,
  { cell, reverse }: RecurrentAttrs,
): Command | undefined {
  return floatCommand(type, y, [cells.indexOf(cell), flag(reverse), ...y.shape]);
}

export const lowerings: Lowerings = {
  ...elementwiseLowerings,
  ...layoutLowerings,
  ...lineLowerings,
  ...productLowerings,
  ...reductionLowerings,
  collective: () => undefined,
  attention: (inputs, _outputs, attrs) => attentionCommand(false, inputs, attrs),
  attentionGrad: ([, ...inputs], _outputs, attrs) => attentionCommand(true, inputs, attrs),
  recurrent: (_inputs, [y], attrs) => recurrentCommand("recurrent", y, attrs),
  recurrentGrad: ([dy], _outputs, attrs) => recurrentCommand("recurrentGrad", dy, attrs),
  uniform: (_inputs, [y]) => floatCommand("random", y, [flag(false), sizeOf(y.shape)]),
  normal: (_inputs, [y]) => floatCommand("random", y, [flag(true), sizeOf(y.shape)]),
  sgd: (_inputs, [y, velocity], { nesterov, maximize }) =>
    floatCommand("sgd", y, [sizeOf(y.shape), flag(nesterov), flag(maximize), flag(!!velocity)]),
  adam: (_inputs, [y, , , maxSquare], { decoupled, maximize }) =>
    floatCommand("adam", y, [sizeOf(y.shape), flag(decoupled), flag(maximize), flag(!!maxSquare)]),
};
