// Gzip under Node. From Node 24 on, the web's DecompressionStream refuses a file of several members.

export async function* decodeGzip(packed: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  const [{ pipeline }, { createGunzip }] = [await import("node:stream"), await import("node:zlib")];
  // An error at either end destroys the decoder, and so reaches whoever reads it.
  yield* pipeline(packed, createGunzip(), () => undefined);
}
