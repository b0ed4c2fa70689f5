// The public surface of `gradsmith/audio`. ../strict/index.ts explains the wrapping.

import { strictNamespace } from "../../kernels/base/strict";
import * as members from "./members";

export * from "./members";

/** @internal */
export const {
  LstmAmp,
  WaveNet,
  listDevices,
  loadAmp,
  playLive,
  processWav,
  readWav,
  saveNam,
  trainAmp,
  writeWav,
} = strictNamespace(members);
