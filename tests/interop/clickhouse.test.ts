// Reads and writes tables on an old ClickHouse server and on a current engine, each started on
// loopback in the time zone of Tokyo.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { text as textOf } from "node:stream/consumers";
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
import { hasPython, probe, PYTHON } from "./peers";

const SERVER = "/usr/sbin/clickhouse-server";
const ZONE = "Asia/Tokyo";

async function freePort() {
  const listener = createServer().listen(0, "127.0.0.1");
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), "close");
  return port;
}

function startOld(port: number) {
  const config = `<yandex>
    <logger><console>1</console></logger>
    <listen_host>127.0.0.1</listen_host><http_port>${port}</http_port>
    <path>${folder}/data/</path><mark_cache_size>1000000</mark_cache_size><timezone>${ZONE}</timezone>
    <profiles><default/></profiles><quotas><default/></quotas>
    <users><default>
      <password/><profile>default</profile><quota>default</quota><networks><ip>127.0.0.1</ip></networks>
    </default></users>
  </yandex>`;
  const flag = `--config-file=${saved("config.xml", config)}`;
  return spawn(SERVER, [flag], { cwd: folder, stdio: "ignore" });
}

function startCurrent(port: number) {
  const args = [join(__dirname, "clickhouse_server.py"), String(port), join(folder, "chdb")];
  return spawn(PYTHON, args, { env: { ...process.env, TZ: ZONE }, stdio: "ignore" });
}

const servers = [];
test.after(() => servers.forEach((server) => server.kill("SIGKILL")));

function testOn(label: string, start: typeof startOld) {
  const isOld = start === startOld;
  const connection = { url: "", username: "default", password: "" };
  const it = (name: string, body: () => Promise<void>) => test(`${label}: ${name}`, body);
  const rows = async (query: string) => (await readClickHouse(query, connection)).toObjects();
  const append = async (table, name: string) =>
    writeClickHouse(await table, name, connection, { ifExists: "append" });
  async function run(body: string) {
    const response = await fetch(connection.url, { method: "POST", body });
    const text = await response.text();
    assert.ok(response.ok, text);
    return text.trim();
  }

  it("the server starts, and until then the error names it", async () => {
    const port = await freePort();
    connection.url = `http://127.0.0.1:${port}`;
    await rejects(readClickHouse("SELECT 1", connection), `ClickHouse at 127.0.0.1:${port}`);
    servers.push(start(port));
    for (let tries = 0; !(await fetch(connection.url).catch(() => false)); tries++) {
      assert.ok(tries < 300, "it does not answer");
      await sleep(100);
    }
    assert.is(await run("SELECT timezone()"), ZONE);
  });

  it("a query keeps its types", async () => {
    const query = `SELECT toUInt64('18446744073709551615') AS big, '007' AS code, 0.1 AS x, nan AS y,
      toDate(0) AS day, toDateTime('2024-03-05 14:30:00') AS at, nullIf(1, 1) AS nothing`;
    assert.equal(await (await readClickHouse(query, connection)).toObjects(), [
      {
        big: 2n ** 64n - 1n,
        code: "007",
        x: 0.1,
        y: NaN,
        day: new Date(0),
        at: new Date("2024-03-05T14:30+09:00"),
        nothing: null,
      },
    ]);
    assert.is(
      (await readClickHouse("SELECT * FROM numbers(200000)", connection)).rowCount,
      200_000,
    );
    await rejects(readClickHouse("SELECT * FROM nowhere", connection), "nowhere");
    await rejects(
      readClickHouse("SELECT throwIf(number = 150000) FROM numbers(200000)", connection),
      /throwIf/,
    );
  });

  it("names and values stay text, and an existing table is kept unless asked", async () => {
    const [name, quoted] = ["a`b; DROP\\", "`a\\`b; DROP\\\\`"];
    const text = "it's\t\\N\n`é\\";
    const table =
      await sql`SELECT ${text} AS ${column("x`y, z")}, DATE '1950-01-01' AS old, true AS yes, NULL::DOUBLE AS none`;
    await writeClickHouse(table, name, connection);
    const read = async () =>
      (await readClickHouse(`SELECT * FROM ${quoted}`, connection)).toObjects();
    assert.equal(await read(), [
      {
        [table.columns[0].name]: text,
        old: isOld ? "1950-01-01" : new Date("1950-01-01"),
        yes: 1,
        none: null,
      },
    ]);
    await rejects(writeClickHouse(table, name, connection), "exists");
    await writeClickHouse(table, name, connection, { ifExists: "append" });
    assert.is((await read()).length, 2);
    await writeClickHouse(await sql`SELECT 1 AS other`, name, connection, { ifExists: "replace" });
    assert.equal(await read(), [{ other: 1 }]);
  });

  it("a time is the same instant in any zone, read and written", async () => {
    // New York's clocks show 1:30 at both.
    const times = ["2024-11-03T05:30Z", "2024-11-03T06:30Z"].map((each) => new Date(each));
    const seconds = times.map((each) => Number(each) / 1000);
    const query = `SELECT toDateTime(${seconds[0]} + 3600 * number, 'America/New_York') FROM numbers(2);`;
    assert.equal((await rows(query)).flatMap(Object.values), times);

    await writeClickHouse(await readTable(times.map((at) => ({ at }))), "times", connection);
    assert.is(await run("SELECT toUnixTimestamp(at) FROM times"), seconds.join("\n"));
    await run("CREATE TABLE zoned (a DateTime, b DateTime('America/New_York')) ENGINE = Log");
    await append(sql`SELECT ${times[1]} AS b, ${new Date(5000)}::TIMESTAMPTZ AS a`, "zoned");
    assert.is(
      await run("SELECT toUnixTimestamp(a), toUnixTimestamp(b) FROM zoned"),
      `5\t${seconds[1]}`,
    );
    if (isOld) return;
    const fine = [{ at: new Date("1960-01-01T00:00:00.250Z") }];
    await writeClickHouse(await readTable(fine), "fine", connection);
    await run("CREATE TABLE fine_zoned (at DateTime64(3, 'America/New_York')) ENGINE = Log");
    await append(readTable(fine), "fine_zoned");
    for (const name of ["fine", "fine_zoned"])
      assert.equal(await rows(`FROM ${name} SELECT *`), fine);
  });

  it("a name may have a database", async () => {
    await run("CREATE DATABASE other");
    for (const [a, ifExists] of ["fail", "replace", "append"].entries())
      await writeClickHouse(await readTable([{ a }]), "other.t", connection, { ifExists } as never);
    assert.is(await run("SELECT a FROM other.t ORDER BY a"), "1\n2");
    assert.is(await run("SHOW TABLES FROM other"), "t");
    await writeClickHouse(await readTable([{ a: 1 }]), "`v1.2`", connection);
    await append(readTable([{ a: 2 }]), "v1.2");
    assert.is(await run("SELECT sum(a) FROM `v1.2`"), "3");
    await rejects(writeClickHouse(await readTable([{ a: 1 }]), "typo.t", connection), "typo");
  });

  it("totals and extremes are no rows", async () => {
    const grouped = "FROM numbers(3) GROUP BY k WITH TOTALS ORDER BY k";
    const table = await readClickHouse(
      `SELECT number % 2 AS k, count() AS n ${grouped}`,
      connection,
    );
    assert.equal(await table.column("n"), [2, 1]);
    assert.match(table.notes.join(), "totals");
    const text = "if(number = 0, '', 'a') AS k";
    assert.equal(await rows(`SELECT ${text} ${grouped}`), [{ k: "" }, { k: "a" }]);
    assert.equal(await rows(`SELECT ${text} FROM numbers(2)`), [{ k: "" }, { k: "a" }]);
    const extremes = { ...connection, clickhouse_settings: { extremes: 1 } };
    assert.is((await readClickHouse("SELECT * FROM numbers(5)", extremes)).rowCount, 5);
    assert.ok((await rows("SHOW TABLES")).length > 0);
  });

  it("a query may be long, and a timeout names its setting", async () => {
    assert.equal(await rows(`SELECT length('${"x".repeat(300_000)}') AS n`), [{ n: 300_000 }]);
    const hasty = { ...connection, request_timeout: 50 };
    await rejects(readClickHouse("SELECT sleep(0.5)", hasty), "request_timeout");
  });

  it("an append that would change a value writes nothing", async () => {
    const cases = [
      ["UInt8", 255, 256],
      ["UInt32", 0, -1],
      ["Nullable(Int8)", -128, 128],
      ["Int32", 3, 2.5],
      ["Int64", 1, 1e19],
      ["Float32", 0.5, 1e39],
      ["Float64", 1.5, null],
      ["Decimal(5, 2)", 999.5, 1000],
      ["Date", new Date("2100-01-01"), new Date("1969-12-31")],
      ["Date", new Date("2000-01-01"), new Date("2150-01-01")],
      ["DateTime", new Date("2030-01-01T10:00Z"), new Date("2107-01-01")],
      ...(isOld ? [] : [["Date32", new Date("1900-01-01"), new Date("1899-12-31")]]),
      ...(isOld ? [] : [["DateTime64(9)", new Date("2262-01-01"), new Date("2263-01-01")]]),
    ];
    for (const [i, [type, good, bad]] of cases.entries()) {
      await run(`CREATE TABLE narrow${i} (v ${type}) ENGINE = Memory`);
      const both = await readTable([{ v: good }, { v: bad }]);
      await rejects(append(both, `narrow${i}`), `is ${type}, which cannot hold`, "on row 2");
      await append(sql`FROM ${both} LIMIT 1`, `narrow${i}`);
      assert.equal(await rows(`SELECT v FROM narrow${i}`), [{ v: good }]);
    }
    await run("CREATE TABLE money (v Decimal(5, 2)) ENGINE = Memory");
    await append(readTable([{ v: 0.7 - 0.4 }]), "money");
    assert.equal(await rows("SELECT v FROM money"), [{ v: 0.3 }]);
    await rejects(append(sql`SELECT 1 AS w`, "narrow0"), 'cannot append "w"');
  });

  it("from a query to a model, and its predictions back", async () => {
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

if (probe("test", ["-x", SERVER], "Install Debian's clickhouse-server.") !== undefined)
  testOn("18.16", startOld);
if (hasPython("chdb")) testOn("chdb", startCurrent);

// Neither server can hold a Replicated database, so this one only says that it does.
test("in a Replicated database, the rows are replicated and one table is renamed at a time", async () => {
  const statements: string[] = [];
  const server = createServer(async (request, response) => {
    const statement = await textOf(request);
    statements.push(statement);
    const isSecond = statements.filter((each) => each.startsWith("RENAME")).length === 2;
    const isRefused = isSecond || statement.startsWith("EXCHANGE");
    if (isRefused) response.writeHead(501).end("Code: 48. DB::Exception: No. (NOT_IMPLEMENTED)");
    else response.end(/^EXISTS|^SELECT count/.test(statement) ? "1\n" : "");
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const writing = writeClickHouse(
    await readTable([{ a: 1 }]),
    "t",
    { url },
    { ifExists: "replace" },
  );
  await rejects(
    writing.finally(() => server.close()),
    "No.",
  );
  assert.match(statements.join(), "ENGINE = ReplicatedMergeTree");
  // The second renaming failed, so the old table has its name again.
  const renamings = statements.filter((each) => each.startsWith("RENAME"));
  assert.equal(
    renamings.map((each) => each.replace(/`gradsmith-[\w-]+`/, "other")),
    ["RENAME TABLE `t` TO other", "RENAME TABLE other TO `t`", "RENAME TABLE other TO `t`"],
  );
  assert.match(statements.at(-1)!, /^DROP TABLE IF EXISTS `gradsmith/);
});

test.run();
