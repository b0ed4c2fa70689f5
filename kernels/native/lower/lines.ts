// Running totals and sorting as commands.

import type { Lowerings } from "./command";

export const lineLowerings = {
  cumsum: () => undefined,
  cumprod: () => undefined,
  argsort: () => undefined,
} satisfies Partial<Lowerings>;
