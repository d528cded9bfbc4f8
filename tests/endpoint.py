"""A webhook on loopback, which keeps what it is sent."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "s3cret-t0ken"


class Endpoint(ThreadingHTTPServer):
    """It answers with `status`, once `is_open` is set. `taken` has the bodies that got a 200."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_port}/{SECRET}"
        self.url = f"http://{self.address}"
        self.status, self.asked, self.taken = 200, 0, []
        self.is_open = threading.Event()
        self.is_open.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.is_open.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A worker that is killed drops its connection."""

    def states(self):
        return [(it["incident"], it["incident_state"]) for it in self.taken]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, server = self.rfile.read(int(self.headers["Content-Length"])), self.server
        status = server.status
        server.asked += 1
        server.is_open.wait(60)
        if status == 200:
            server.taken.append(json.loads(body))
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass
