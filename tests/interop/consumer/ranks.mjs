// One rank on an installed gradsmith. Prints the sum of every rank's number, counted from 1.

import { tensor } from "gradsmith";
import { init } from "gradsmith/distributed";

const group = await init();
console.log(String(group.allReduce(tensor(group.rank + 1)).item()));
await group.close();
