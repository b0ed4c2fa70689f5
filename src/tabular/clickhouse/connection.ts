// Apart from the client, so that the public types do not need its package.

/** The settings of `createClient` in `@clickhouse/client`. */
export interface ClickHouseConnection {
  readonly url: string | URL;
  readonly username?: string;
  readonly password?: string;
  readonly database?: string;
  readonly [setting: string]: unknown;
}
