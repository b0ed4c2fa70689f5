// What the core does differently in a tslab notebook.

import { cleanUpAbandoned } from "../../kernels/base/cleanup";
import { inNotebook, newDisplay, onCellStart, type Display } from "../io/tslab";
import { progressView } from "../train/progress";
import { LiveProgress } from "./live-progress";
import { addViews } from "./views";

export function joinNotebook(): void {
  if (!inNotebook()) return;
  addViews();
  progressView.create = (epochs) => new LiveProgress(epochs, newDisplay() as Display);
  onCellStart(() => cleanUpAbandoned());
}
