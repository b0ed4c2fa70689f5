import * as assert from "uvu/assert";

/** Checks that `pending` fails with an error that matches each of `patterns`. */
export async function rejects(pending: Promise<unknown>, ...patterns: (RegExp | string)[]) {
  const outcome = await pending.then(() => "no error", String);
  for (const pattern of patterns) assert.match(outcome, pattern, outcome);
}
