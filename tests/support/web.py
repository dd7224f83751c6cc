"""A web server on loopback that serves a folder with ranges, redirects, and keeps what it is sent."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def _answer(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in (headers | {"Content_Length": len(body)}).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def _redirected(self):
        self.server.asked.append(self.path)
        if target := self.server.redirects.get(self.path):
            self._answer(307, Location=target)
        return target

    def do_GET(self):
        if self._redirected():
            return None
        if not (file := self.server.folder / unquote(self.path[1:].partition("?")[0])).is_file():
            return self._answer(404)
        content = file.read_bytes()
        if asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            return self._answer(
                206,
                content[int(asked[1]) : int(asked[2]) + 1],
                Content_Range=f"bytes {asked[1]}-{asked[2]}/{len(content)}",
            )
        return self._answer(200, content)

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if not self._redirected():
            if self.server.refusals:
                return self._answer(self.server.refusals.pop(0), Retry_After="1")
            self.server.post_headers.append(self.headers)
            self.server.posted.append((self.path, body))
            self._answer(200)
        return None


@contextmanager
def web_server(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.folder, server.redirects, server.asked, server.posted = folder, {}, [], []
        server.refusals, server.post_headers = [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()
