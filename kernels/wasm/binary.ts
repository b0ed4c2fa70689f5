// Where Emscripten finds the WebAssembly binary: under Node, in the folder of its own script.

export interface BinarySettings {
  readonly locateFile?: (name: string, folder: string) => string;
  readonly wasmBinary?: Uint8Array;
}

export async function findBinary(simd: boolean): Promise<BinarySettings> {
  return { locateFile: (_name, folder) => `${folder}tfjs-backend-wasm${simd ? "-simd" : ""}.wasm` };
}
