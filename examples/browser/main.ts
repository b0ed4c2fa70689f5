// The page: `npm run example:browser` serves it. Workers do the computing, so it never freezes.

import { showModel } from "./onnx-panel";
import { toggleTraining } from "./training-panel";
import { find } from "./view";

find("#train").addEventListener("click", toggleTraining);
toggleTraining();

const chooser = find<HTMLInputElement>("#file");
chooser.addEventListener("change", () => {
  showModel(chooser.files?.[0]);
  // Otherwise choosing the same file again would be no change.
  chooser.value = "";
});

// The whole page takes the file, since a near miss would make the browser open it instead.
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
document.addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  showModel(event.dataTransfer?.files[0]);
});
