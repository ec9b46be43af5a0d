"""An HTTP server on the loopback interface that counts, and misbehaves when told to."""

import contextlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self._reply(has_body=False)

    def do_GET(self):
        self._reply(has_body=True)

    def _reply(self, has_body):
        server = self.server
        fault = server.faults.pop(0) if server.faults else server.fault
        data = server.files.get(self.path.partition("?")[0])
        if server.token != self.headers.get("Authorization"):
            fault = 403
        if data is None or isinstance(fault, int):
            server.replies.append(0)
            self.send_error(fault or 404)
            return
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        is_range = wanted and fault != "no ranges"
        body = data[int(wanted[1]) : int(wanted[2]) + 1] if is_range else data
        body = body[:-1] if fault == "short" and has_body else body
        self.send_response(206 if is_range else 200)
        if fault != "no length":
            self.send_header("Content-Length", str(len(body)))
        server.replies.append(len(body) * has_body)
        with contextlib.suppress(ConnectionError):
            self.end_headers()
            if has_body:
                self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving():
    """`files` has the bytes by path. `faults` are for the next replies, and `fault` for all others.

    `replies` has the length of each body.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.files, server.replies, server.faults, server.fault, server.token = (
            {},
            [],
            [],
            None,
            None,
        )
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()
