// Putting elements in order, and searching among sorted ones, against PyTorch.

import { bucketize, searchsorted } from "gradsmith";
import { methods, parity } from "./harness";

parity("sorting", { ...methods("sort argsort topk kthvalue median"), bucketize, searchsorted });
