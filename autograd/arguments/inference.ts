// Types that steer TypeScript's inference.

/** As the built-in `NoInfer`, which the TypeScript 5.0 of notebooks lacks. */
export type Given<Type> = [Type][Type extends unknown ? 0 : never];
