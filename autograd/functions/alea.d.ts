// The one generator of seedrandom that is used. The package's index would also load node:crypto.

declare module "seedrandom/lib/alea" {
  import type seedrandom from "seedrandom";
  const alea: typeof seedrandom.alea;
  export default alea;
}
