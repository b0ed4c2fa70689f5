// Reads and writes tables on a real ClickHouse server, started on loopback.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { test } from "uvu";
import * as assert from "uvu/assert";
import {
  column,
  fitTable,
  readClickHouse,
  readTable,
  sql,
  writeClickHouse,
} from "../../src/tabular";
import { rejects } from "../support/rejects";
import { folder, INPUTS, loans, saved } from "../tabular/support";
import { probe } from "./peers";

const SERVER = "/usr/sbin/clickhouse-server";
const connection = { url: "", username: "default", password: "" };
let server;

async function freePort() {
  const listener = createServer().listen(0, "127.0.0.1");
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), "close");
  return port;
}

if (probe("test", ["-x", SERVER], "Install Debian's clickhouse-server.") !== undefined) {
  test.after(() => server?.kill("SIGKILL"));

  test("the server starts, and until then the error names it", async () => {
    const port = await freePort();
    connection.url = `http://127.0.0.1:${port}`;
    await rejects(readClickHouse("SELECT 1", connection), `ClickHouse at 127.0.0.1:${port}`);
    const config = `<yandex>
      <logger><console>1</console></logger>
      <listen_host>127.0.0.1</listen_host><http_port>${port}</http_port>
      <path>${folder}/data/</path><mark_cache_size>1000000</mark_cache_size><timezone>UTC</timezone>
      <profiles><default/></profiles><quotas><default/></quotas>
      <users><default>
        <password/><profile>default</profile><quota>default</quota><networks><ip>127.0.0.1</ip></networks>
      </default></users>
    </yandex>`;
    server = spawn(SERVER, [`--config-file=${saved("config.xml", config)}`], {
      cwd: folder,
      stdio: "ignore",
    });
    for (let tries = 0; !(await fetch(connection.url).catch(() => false)); tries++) {
      assert.ok(tries < 300, "it does not answer");
      await sleep(100);
    }
  });

  test("a query keeps its types", async () => {
    const query = `SELECT toUInt64('18446744073709551615') AS big, '007' AS code, 0.1 AS x, nan AS y,
      toDate(0) AS day, toDateTime('2024-03-05 14:30:00') AS at, nullIf(1, 1) AS nothing`;
    assert.equal(await (await readClickHouse(query, connection)).toObjects(), [
      {
        big: 2n ** 64n - 1n,
        code: "007",
        x: 0.1,
        y: NaN,
        day: new Date(0),
        at: new Date("2024-03-05T14:30Z"),
        nothing: null,
      },
    ]);
    assert.is(
      (await readClickHouse("SELECT * FROM numbers(200000)", connection)).rowCount,
      200_000,
    );
    await rejects(readClickHouse("SELECT * FROM nowhere", connection), /nowhere.*exist/);
    await rejects(
      readClickHouse("SELECT throwIf(number = 150000) FROM numbers(200000)", connection),
      /throwIf/,
    );
  });

  test("names and values stay text, and an existing table is kept unless asked", async () => {
    const [name, quoted] = ["a`b; DROP\\", "`a\\`b; DROP\\\\`"];
    const text = "it's\t\\N\n`é\\";
    const table =
      await sql`SELECT ${text} AS ${column("x`y, z")}, DATE '1950-01-01' AS old, true AS yes, NULL::DOUBLE AS none`;
    await writeClickHouse(table, name, connection);
    const read = async () =>
      (await readClickHouse(`SELECT * FROM ${quoted}`, connection)).toObjects();
    assert.equal(await read(), [
      { [table.columns[0].name]: text, old: "1950-01-01", yes: 1, none: null },
    ]);
    await rejects(writeClickHouse(table, name, connection), "exists");
    await writeClickHouse(table, name, connection, { ifExists: "append" });
    assert.is((await read()).length, 2);
    await writeClickHouse(await sql`SELECT 1 AS other`, name, connection, { ifExists: "replace" });
    assert.equal(await read(), [{ other: 1 }]);
  });

  test("from a query to a model, and its predictions back", async () => {
    await writeClickHouse(await readTable(loans(3000)), "loans", connection);
    const table = await readClickHouse("SELECT * FROM loans", connection);
    const { model } = await fitTable(table, "loss", {
      inputs: INPUTS,
      epochs: 10,
      seed: 0,
      progress: false,
    });
    await writeClickHouse(await model.predict(table, { keep: true }), "scored", connection);
    const check = await readClickHouse(
      "SELECT count() AS n, corr(loss, prediction) AS r FROM scored",
      connection,
    );
    const [{ n, r }] = await check.toObjects();
    assert.ok(n === 3000 && Number(r) > 0.99, `${n} rows, correlation ${r}`);
  });
}

test.run();
