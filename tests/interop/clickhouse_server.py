"""Puts a current ClickHouse engine, chdb, behind the part of its HTTP interface that the client uses.
Run as: python clickhouse_server.py PORT FOLDER"""

import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Lock
from urllib.parse import parse_qsl, urlsplit

import chdb

# These parameters belong to the interface, and all others are settings.
INTERFACE = {"query", "query_id", "database", "default_format", "wait_end_of_query"}

engine = chdb.connect(sys.argv[2])
lock = Lock()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers["Content-Length"] or 0))
        pieces = []
        while size := int(self.rfile.readline(), 16):
            pieces.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(pieces)

    def answer(self, status, contents):
        self.send_response(status)
        self.send_header("Content-Length", str(len(contents)))
        self.end_headers()
        self.wfile.write(contents)

    def do_GET(self):
        self.answer(200, b"Ok.\n")

    def do_POST(self):
        given = dict(parse_qsl(urlsplit(self.path).query))
        query = f"{given.get('query', '')}\n{self.body().decode()}".lstrip()
        settings = {name: value for name, value in given.items() if name not in INTERFACE}
        with lock:
            try:
                engine.query(f"USE `{given.get('database', 'default')}`")
                for name, value in settings.items():
                    engine.query(f"SET {name} = '{value}'")
                self.answer(200, engine.query(query, given.get("default_format", "TabSeparated")).bytes())
            except RuntimeError as error:
                self.answer(500, str(error).encode())
            finally:
                for name in settings:
                    engine.query(f"SET {name} = DEFAULT")


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
