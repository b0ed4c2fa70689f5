// The public surface of `gradsmith/distributed`.

export type { Group } from "./group";
export { init } from "./init";
