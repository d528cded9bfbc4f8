"""A Schema Registry on loopback: as much of its REST API as serializers and the worker use."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import UUID


class LoopbackRegistry(ThreadingHTTPServer):
    """Set `failure` to a (status, body), clear `answering` to hang, or set `login`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.schemas = []
        self.requests = 0
        self.failure = None
        self.login = None
        self.answering = threading.Event()
        self.answering.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self.shutdown()
        self.server_close()

    def register(self, subject, schema):
        for known in self.schemas:
            if (known["subject"], known["schema"]) == (subject, schema["schema"]):
                return known
        number = len(self.schemas) + 1
        names = {"subject": subject, "version": 1, "id": number, "guid": str(UUID(int=number))}
        self.schemas.append(schema | names)
        return self.schemas[-1]

    def answer(self, target, authorization, posted):
        self.requests += 1
        self.answering.wait(30)
        if self.failure:
            return self.failure
        if self.login and authorization != f"Basic {base64.b64encode(self.login).decode()}":
            return 401, {"error_code": 401, "message": "Unauthorized"}
        match [unquote(part) for part in target.path.strip("/").split("/")]:
            case ["subjects", subject, *_] if posted:
                return 200, self.register(subject, posted)
            case ["subjects", subject, "versions", _]:
                found = [schema for schema in self.schemas if schema["subject"] == subject]
            case ["schemas", "ids" | "guids" as kind, wanted]:
                found = [schema for schema in self.schemas if str(schema[kind[:-1]]) == wanted]
            case _:
                return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        if not found:
            return 404, {"error_code": 40403, "message": "Schema not found"}
        serialized = parse_qs(target.query).get("format") == ["serialized"]
        if found[0].get("schemaType") == "PROTOBUF" and not serialized:
            return 200, found[0] | {"schema": 'syntax = "proto3";'}
        return 200, found[0]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        posted = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        status, body = self.server.answer(
            urlsplit(self.path), self.headers.get("Authorization"), posted
        )
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *_):
        pass
