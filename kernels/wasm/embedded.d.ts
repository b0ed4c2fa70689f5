// What scripts/bundle-browser.js makes of a WebAssembly file: its bytes, deflated.

declare module "*.wasm" {
  const deflated: Uint8Array;
  export default deflated;
}
