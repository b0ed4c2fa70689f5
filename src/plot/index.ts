// The `gradsmith/plot` pack.

export {};
