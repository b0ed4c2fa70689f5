// Gzip in a browser, whose decoder takes files of one member.

import type * as gzip from "./gzip";

export const decodeGzip: typeof gzip.decodeGzip = async function* (packed) {
  const stream = new ReadableStream({
    async pull(controller): Promise<void> {
      const next = await packed.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
  });
  yield* stream.pipeThrough<Uint8Array>(new DecompressionStream("gzip"));
};
