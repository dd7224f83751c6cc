"""A proxy on loopback before the tests' S3 server, which counts requests and fails those that it is told to."""

import threading
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Asked(NamedTuple):
    method: str
    path: str
    headers: dict
    size: int


def error(status, code, **headers):
    return status, {"Content-Type": "application/xml", **headers}, f"<Error><Code>{code}</Code></Error>".encode()


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def _relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.asked.append(
            asked := Asked(
                self.command, self.path, {key.lower(): value for key, value in self.headers.items()}, len(body)
            )
        )
        if (answer := self.server.intercept(asked)) == "stall":
            self.server.released.wait()
            self.close_connection = True
            return
        if not answer:
            connection = HTTPConnection(self.server.target)
            connection.request(
                self.command, self.path, body, {key: value for key, value in asked.headers.items() if key != "expect"}
            )
            response = connection.getresponse()
            answer = self.server.rewrite(asked, (response.status, dict(response.getheaders()), response.read()))
            connection.close()
        status, headers, content = answer
        headers = {key: value for key, value in headers.items() if key not in ("Transfer-Encoding", "Connection")}
        with suppress(ConnectionError):
            self.send_response_only(status)
            for name, value in ({"Content-Length": len(content)} | headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content * (self.command != "HEAD"))

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _relay  # noqa: N815


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def handle_error(self, *_):
        """Clients hang up on what they no longer want."""


@contextmanager
def proxy_before(endpoint):
    """``intercept(asked)`` may give an answer of its own, or "stall". ``rewrite`` may change the server's."""
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.target, server.url = endpoint.removeprefix("http://"), f"http://127.0.0.1:{server.server_port}"
        server.asked, server.released = [], threading.Event()
        server.intercept, server.rewrite = lambda asked: None, lambda asked, answer: answer
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.released.set()
            server.shutdown()
