"""JSON from a device on the home network: no proxy, no redirect, and one connection kept open."""

import json
import ssl
import time
from collections.abc import Mapping
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from controller.common import trace
from controller.devices.channels.polled import TIMEOUT_SECONDS, DeviceError, cause_of, no_answer

LONGEST_REPLY = 262_144


class Reply(NamedTuple):
    """An HTTP reply."""

    status: int
    body: Any
    """None unless it is JSON."""
    challenge: str
    """How a 401 asks to be logged in to."""


class WebClient:
    """Blocking requests to one server."""

    def __init__(self, url: str, tls: ssl.SSLContext | None = None) -> None:
        parts = urlsplit(url)
        self._url, self._prefix = url, parts.path
        self._connection = (
            HTTPSConnection(parts.netloc, timeout=TIMEOUT_SECONDS, context=tls)
            if parts.scheme == "https"
            else HTTPConnection(parts.netloc, timeout=TIMEOUT_SECONDS)
        )

    def request(self, path: str, headers: Mapping[str, str], body: object = None) -> Reply:
        """A GET, or a POST if there is a body. Raises DeviceError."""
        trace.message("http", "out", path=path, body=body)
        try:
            reply = self._persist(path, headers, body)
        except DeviceError:
            trace.event("http", "failed")
            raise
        trace.message("http", "in", status=reply.status, body=reply.body)
        return reply

    def close(self) -> None:
        """Drops the connection. The next request makes a new one."""
        self._connection.close()

    def _persist(self, path: str, headers: Mapping[str, str], body: object) -> Reply:
        # An idle connection may have been closed. A POST is never tried twice, so it dials anew.
        if body is not None:
            self.close()
        was_open = self._connection.sock is not None
        try:
            return self._request(path, headers, body)
        except (OSError, HTTPException) as error:
            self.close()
            if was_open and isinstance(error, ConnectionError):
                return self._persist(path, headers, None)
            raise DeviceError(no_answer(self._url, cause_of(error))) from None

    def _request(self, path: str, headers: Mapping[str, str], body: object) -> Reply:
        if body is None:
            self._connection.request("GET", self._prefix + path, headers=headers)
        else:
            headers = {**headers, "Content-Type": "application/json"}
            self._connection.request("POST", self._prefix + path, json.dumps(body), headers)
        with self._connection.getresponse() as reply:
            data = _read(reply)
        try:
            content = json.loads(data)
        except (ValueError, RecursionError):
            content = None
        return Reply(reply.status, content, reply.getheader("WWW-Authenticate", ""))


def _read(reply: HTTPResponse) -> bytes:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    data = b""
    while chunk := reply.read1(16_384):
        data += chunk
        if len(data) > LONGEST_REPLY or time.monotonic() > deadline:
            raise OSError(0, "the reply does not end")
    return data
