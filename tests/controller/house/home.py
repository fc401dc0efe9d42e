"""A controller in this process, on a clock that the test sets."""

import http.client
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import urlsplit

from controller.runtime.control import ControlApi
from controller.runtime.loop import Loop
from controller.settings import PageSettings
from controller.storage.store import Store
from controller.ui.web.page import Page
from tests.controller.test_planning_household import NIGHT, firm, home
from tests.support import PATIENCE, at

PASSWORD = "correct hörse"
JSON = {"Content-Type": "application/json"}


class Home:
    """At 18:00 it plans to charge 13.2 kWh in the four hours from 00:00."""

    def __init__(self, network, more=(), **car):
        self.network, self.now, self.well = network, at(18), True
        self.settings = home(**car).model_copy(update=dict(more))
        self.loop = Loop(self.settings, Store(None), network, lambda: self.now, 0)
        self.control = ControlApi(self.loop)
        self.loop.hear(firm(at(18), NIGHT))

    @property
    def car(self):
        return self.control.status().cars[0]

    def live_until(self, *time):
        self.loop.household.simulate(self.now, at(*time))
        self.now = at(*time)
        self.loop.reconsider()


class HomeWithPage(Home):
    def __init__(self, network, page=(), **car):
        options = PageSettings(**{"port": 0} | dict(page))
        super().__init__(network, {"page": options}, **car)
        self.page = Page(options, self.loop, self.control, network, lambda: self.well)

    @property
    def port(self):
        return urlsplit(self.page.url).port

    def ask(self, path, fields=None, headers=(), **more):
        """Turns the loop while a client asks."""
        with ThreadPoolExecutor() as client:
            reply = client.submit(fetch, self.port, path, fields, headers, **more)
            reply.add_done_callback(lambda _: self.network.call_soon(lambda: None))
            self.network.run_until(reply.done, PATIENCE)
            return reply.result()


def fetch(port, path, fields=None, headers=(), body=None):
    body = json.dumps(fields) if fields is not None else body
    method, usual = ("GET", {}) if body is None else ("POST", JSON)
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request(method, path, body, usual | dict(headers))
        reply = connection.getresponse()
        reply.text = reply.read().decode()
    if reply.headers.get_content_type() == "application/json":
        reply.json = json.loads(reply.text)
    return reply
