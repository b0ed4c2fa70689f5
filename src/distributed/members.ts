// What `gradsmith/distributed` exports.

export type { Group } from "./group";
export { init } from "./init";
