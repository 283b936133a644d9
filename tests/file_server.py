"""A loopback file server with byte ranges. It is a process, since GDAL may hold the GIL.

Beside a file, `NAME.busy` and `NAME.breaks` make it fail once for each byte that they hold.
A file named `no ranges` makes the server send only whole files.
"""

import re
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit


def takes_turn(path, kind):
    turns = path.with_name(f"{path.name}.{kind}")
    left = turns.read_bytes() if turns.is_file() else b""
    if left:
        turns.write_bytes(left[1:])
    return bool(left)


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        path = ROOT / unquote(urlsplit(self.path).path).lstrip("/")
        if not path.is_file() or takes_turn(path, "busy"):
            self.send_error(503 if path.is_file() else 404)
            return None
        content = path.read_bytes()
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        asked = None if (ROOT / "no ranges").exists() else asked
        start, last = map(int, asked.groups()) if asked else (0, len(content))
        part = content[start : last + 1]
        self.send_response(206 if asked else 200)
        self.send_header("Accept-Ranges", "bytes")
        self.send_header("Content-Length", str(len(part)))
        if asked:
            span = f"{start}-{start + len(part) - 1}/{len(content)}"
            self.send_header("Content-Range", f"bytes {span}")
        self.end_headers()
        return path, part

    def do_GET(self):
        if answer := self.do_HEAD():
            path, part = answer
            with (ROOT / "sent").open("a") as log:
                print(len(part), file=log)
            self.wfile.write(part[: len(part) // 2] if takes_turn(path, "breaks") else part)

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    ROOT = Path(sys.argv[1])
    ThreadingHTTPServer.handle_error = lambda *_: None  # a client may hang up
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    print(server.server_port, flush=True)
    server.serve_forever()
