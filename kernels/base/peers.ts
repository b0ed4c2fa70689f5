// Optional peers: packages that only one feature needs, and that it loads on first use.

import { GradsmithError } from "./errors";

/** An optional peer that is not installed, or does not load. */
export class PeerError extends GradsmithError {}

/** How Node, esbuild in a browser, and Vite say that a package is not there. */
const NOT_FOUND = /Cannot find (package|module)|(Failed to|Could not) resolve/;

/**
 * What to throw when importing one of `packages` failed. The `import()` itself stays with the
 * feature, literal and inside `try`, which is how bundlers know that it may be missing.
 */
export function peerError(feature: string, packages: readonly string[], cause: unknown): PeerError {
  const { message } = cause as Error;
  const names = packages.join(" and ");
  const problem = NOT_FOUND.test(message) ? "" : `, which failed to load (${message})`;
  const advice = `Run: npm install ${packages.join(" ")}`;
  return new PeerError(`${feature} needs ${names}${problem}. ${advice}`, { cause });
}
