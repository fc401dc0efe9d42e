"""A local server that takes alerts, as ntfy or a webhook would."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from tests.support import PATIENCE


@contextmanager
def receiving():
    """It answers with `status`, once `open` is set. `taken` holds what it has accepted."""
    state = SimpleNamespace(status=200, tries=0, taken=[], open=threading.Event())
    state.open.set()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            fields = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = state.status
            state.tries += 1
            state.open.wait(PATIENCE)
            if status == 200:
                state.taken.append(SimpleNamespace(path=self.path, headers=self.headers, **fields))
            self.wfile.write(b"HTTP/1.0 %d X\r\nLocation: /elsewhere\r\n\r\n" % status)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        state.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield state
        finally:
            state.open.set()
            server.shutdown()
