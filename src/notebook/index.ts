// What the core does differently in a tslab notebook.

import { cleanUpAbandoned } from "../../kernels/base/cleanup";
import type { Progress } from "../train/progress";
import { LiveProgress } from "./live-progress";
import { inNotebook, newDisplay, onCellStart } from "./tslab";
import { addViews } from "./views";

export function joinNotebook(): void {
  if (!inNotebook()) return;
  addViews();
  onCellStart(() => cleanUpAbandoned());
}

export function notebookProgress(epochs: number): Progress | undefined {
  const display = newDisplay();
  return display && new LiveProgress(epochs, display);
}
