// What `gradsmith/audio` exports.

export { listDevices, playLive } from "./live";
export type { Amp } from "./models/amp";
export { LstmAmp } from "./models/lstm";
export { WaveNet } from "./models/wavenet";
export { saveNam } from "./nam/file";
export { loadAmp } from "./nam/load";
export { processWav } from "./process";
export { trainAmp } from "./train";
export { readWav, writeWav } from "./wav/wav";
