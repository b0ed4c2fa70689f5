// What several commands print.

import { once } from "node:events";

export function printNotes(notes: readonly string[]): void {
  for (const note of notes) console.error(`note: ${note}`);
}

/** Writes to stdout no faster than it is read. */
export async function writeOut(chunks: AsyncIterable<Uint8Array>): Promise<void> {
  for await (const chunk of chunks)
    if (!process.stdout.write(chunk)) await once(process.stdout, "drain");
}
