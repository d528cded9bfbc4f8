"""A Schema Registry on loopback: as much of its REST API as serializers and the worker use.

Its releases and its contexts follow the source of confluentinc/schema-registry.
"""

import base64
import hashlib
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from uuid import UUID

# Each series' first patch that serves Avro when asked for `format=serialized`.
_MENDED = {(7, 4): 9, (7, 5): 8, (7, 6): 5, (7, 7): 3, (7, 8): 2}
_NO_SCHEMA = 404, {"error_code": 40403, "message": "Schema not found"}
_NO_ROUTE = 404, {"error_code": 404, "message": "HTTP 404 Not Found"}


def context_of(subject):
    return re.match(r":\.[^:]+:|", subject)[0]


class LoopbackRegistry(ThreadingHTTPServer):
    """Set `failure` to a (status, body), clear `answering` to hang, or set `login` or `release`.

    A request whose path or query matches the pattern `forbidden` is refused.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.release = (8, 0, 0)
        self.schemas = []
        self.requests = 0
        self.failure = None
        self.login = None
        self.forbidden = None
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
        """Each context counts its own IDs. A GUID depends on the schema alone."""
        versions = [known for known in self.schemas if known["subject"] == subject]
        for known in versions:
            if known["schema"] == schema["schema"]:
                return known
        number = 1 + sum(context_of(x["subject"]) == context_of(subject) for x in self.schemas)
        guid = UUID(bytes=hashlib.sha256(schema["schema"].encode()).digest()[:16])
        names = {"subject": subject, "version": len(versions) + 1, "id": number, "guid": str(guid)}
        self.schemas.append(schema | names)
        return self.schemas[-1]

    def answer(self, target, authorization, posted):
        self.requests += 1
        self.answering.wait(30)
        if self.failure:
            return self.failure
        if self.login and authorization != f"Basic {base64.b64encode(self.login).decode()}":
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if self.forbidden and re.search(self.forbidden, target.geturl()):
            return 403, {"error_code": 40301, "message": "User is denied operation"}
        path = [unquote(part) for part in target.path.strip("/").split("/")]
        query, context = dict(parse_qsl(target.query)), ""
        if path[0] == "contexts":
            context, path = f":{path[1]}:", path[2:]
        subject = path[1] if path[0] == "subjects" else query.get("subject", "")
        subject = subject if context_of(subject) else context + subject
        return self._route(path, subject, query.get("format") == "serialized", posted)

    def _route(self, path, subject, serialized, posted):
        match path:
            case ["subjects", _, "versions"] if posted:
                return 200, self.register(subject, posted)
            case ["subjects", _] if posted:
                found = self._under(subject, "schema", posted["schema"])
                return (200, found) if found else _NO_SCHEMA
            case ["subjects", _, "versions", version]:
                found = self._under(subject, "version", int(version))
                if not found:
                    return 404, {"error_code": 40402, "message": "Version not found"}
                return self._formatted(found, serialized and self._is_mended())
            case ["schemas", "ids", number, "versions"]:
                found = self._by_id(int(number), subject)
                owner = found and {"subject": found["subject"], "version": found["version"]}
                return (200, [owner]) if found else _NO_SCHEMA
            case ["schemas", "ids", number]:
                found = self._by_id(int(number), subject)
            case ["schemas", "guids", guid] if self.release >= (8,):
                found = next((schema for schema in self.schemas if schema["guid"] == guid), None)
            case _:
                return _NO_ROUTE
        if not found:
            return _NO_SCHEMA
        kept = found.keys() & {"schema", "schemaType", "references"}
        return self._formatted({key: found[key] for key in kept}, serialized)

    def _under(self, subject, key, value):
        """A subject that names no context is tried in the default one, and then in the others."""
        others = sorted({context_of(schema["subject"]) for schema in self.schemas})
        for context in [""] if context_of(subject) else others:
            for schema in self.schemas:
                if (schema["subject"], schema[key]) == (context + subject, value):
                    return schema
        return None

    def _by_id(self, number, subject):
        context = context_of(subject)
        if subject != context and ((found := self._under(subject, "id", number)) or context):
            return found
        in_context = (x for x in self.schemas if context_of(x["subject"]) == context)
        return next((schema for schema in in_context if schema["id"] == number), None)

    def _formatted(self, schema, serialized):
        kind = schema.get("schemaType", "AVRO")
        if kind == "PROTOBUF":
            return 200, schema if serialized else schema | {"schema": 'syntax = "proto3";'}
        if serialized and not self._is_mended():
            refusal = kind == "JSON" or self.release < (7, 4)
            message = "Format not supported: serialized" if refusal else "Internal Server Error"
            return 500, {"error_code": 500, "message": message}
        return 200, schema

    def _is_mended(self):
        series, patch = self.release[:2], self.release[2]
        return series >= (7, 9) or (series in _MENDED and patch >= _MENDED[series])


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
