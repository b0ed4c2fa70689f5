// Gathering, scattering and matrix products, against PyTorch.

import { methods, parity } from "./harness";

parity("indexing", methods("gather scatter scatterAdd indexSelect indexAdd matmul"));
