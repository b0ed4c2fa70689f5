// Sums of products, against PyTorch.

import { einsum } from "gradsmith";
import { methods, parity } from "./harness";

parity("einsum", { einsum, ...methods("dot outer") });
