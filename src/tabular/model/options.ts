// The specification of a model and of its training, and the defaults for what it leaves out.

import {
  badArgument,
  checkChoice,
  checkInteger,
  checkNumber,
  checkOptions,
  isPlainObject,
} from "../../../kernels/base/checks";
import type { FitCallback } from "../../index";
import { Table } from "../tables/table";
import { activations, type Architecture } from "./network";

/** `"category"` is one-hot up to 16 levels, and embedded from there on. */
export type Role =
  "continuous" | "date" | "category" | "oneHot" | "embedding" | { readonly embedding: number };

export interface FitTableOptions {
  /** By default, all other columns that vary and do not just name their row. */
  readonly inputs?: readonly string[];
  /** Columns to leave out of that default. */
  readonly ignore?: readonly string[];
  /** How to encode some inputs. By default numbers are continuous, and text is a category. */
  readonly roles?: Readonly<Record<string, Role>>;
  /** By default, classification for text, for two values, and for up to 10 whole numbers. */
  readonly task?: "regression" | "classification";
  /** The sizes of the hidden layers. Default `[128, 64]`. */
  readonly hidden?: readonly number[];
  /** Default `"relu"`. */
  readonly activation?: Architecture["activation"];
  /** One rate, or one for each hidden layer. Default 0.1, and 0 from 100,000 rows on. */
  readonly dropout?: number | readonly number[];
  /** The share of rows to hold out (default 0.15), or a table of other rows. 0 validates nothing. */
  readonly validation?: number | Table;
  /** The most that are run. Default 300, falling to 10 for millions of rows. */
  readonly epochs?: number;
  /** Stops after this many epochs without a lower validation loss. Default a tenth of `epochs`. */
  readonly patience?: number;
  /** Default 32, rising to 1024 for millions of rows. */
  readonly batchSize?: number;
  /** AdamW's. Default 0.003. It halves whenever the loss stalls. */
  readonly lr?: number;
  /** Lowers the rate linearly to this one instead. */
  readonly finalLr?: number;
  /** Default 0.01. */
  readonly weightDecay?: number;
  /** Is given to `manualSeed`. */
  readonly seed?: number;
  readonly callbacks?: readonly FitCallback[];
  /** Shows the notes and the progress on stderr. Default `true`. */
  readonly progress?: boolean;
  readonly signal?: AbortSignal;
}

export const owner = "fitTable";

const clamp = (value: number, min: number, max: number): number =>
  Math.min(Math.max(value, min), max);

export function checkFitOptions(options: FitTableOptions): void {
  // prettier-ignore
  checkOptions(owner, options, [
    "inputs", "ignore", "roles", "task", "hidden", "activation", "dropout", "validation", "epochs",
    "patience", "batchSize", "lr", "finalLr", "weightDecay", "seed", "callbacks", "progress", "signal",
  ]);
  const { roles = {}, task = "regression", validation = 0, hidden = [] } = options;
  for (const name of ["inputs", "ignore", "hidden"] as const) {
    if (!Array.isArray(options[name] ?? []))
      throw badArgument(owner, `${name} to be an array`, options[name]);
  }
  if (!isPlainObject(roles)) throw badArgument(owner, 'roles such as { zip: "category" }', roles);
  for (const [name, role] of Object.entries<Role>(roles)) {
    if (typeof role === "object")
      checkInteger(owner, `the embedding of ${name}`, role?.embedding, 1);
    else
      checkChoice(owner, `the role of ${name}`, role, [
        "continuous",
        "date",
        "category",
        "oneHot",
        "embedding",
      ]);
  }
  checkChoice(owner, "task", task, ["regression", "classification"]);
  for (const size of hidden) checkInteger(owner, "each hidden size", size, 1);
  if (!(validation instanceof Table)) checkNumber(owner, "validation", validation, 0, 0.9);
  for (const name of ["epochs", "patience", "batchSize"] as const)
    checkInteger(owner, name, options[name] ?? 1, 1);
  for (const name of ["lr", "finalLr", "weightDecay"] as const)
    checkNumber(owner, name, options[name] ?? 0, 0);
  checkInteger(owner, "seed", options.seed ?? 0);
}

export function architectureFor(options: FitTableOptions, rows: number): Architecture {
  const { hidden = [128, 64], activation = "relu", dropout = rows < 100_000 ? 0.1 : 0 } = options;
  checkChoice(owner, "activation", activation, Object.keys(activations));
  const rates = typeof dropout === "number" ? hidden.map(() => dropout) : dropout;
  if (!Array.isArray(rates) || rates.length !== hidden.length)
    throw badArgument(owner, `a dropout for each of ${hidden.length} hidden layers`, dropout);
  for (const rate of rates) checkNumber(owner, "dropout", rate, 0, 0.99);
  return { hidden: [...hidden], activation, dropout: [...rates] };
}

export function scheduleFor(
  options: FitTableOptions,
  rows: number,
): Record<"epochs" | "patience" | "batchSize" | "lr" | "weightDecay", number> {
  const {
    epochs = clamp(Math.round(5e6 / rows), 10, 300),
    patience = Math.max(3, Math.round(epochs / 10)),
    batchSize = clamp(2 ** Math.round(Math.log2(Math.sqrt(rows))), 32, 1024),
    lr = 3e-3,
    weightDecay = 0.01,
  } = options;
  return { epochs, patience, batchSize, lr, weightDecay };
}
