"""The five devices behind a gateway with HTTP, for the tests of the API and the console."""

import http.client
import json

import pytest
from gateway import PATIENCE_S, mbgate

TOKEN = "correct-horse"
WECC300, A1000, REMOTE_IO, SOLAR, CFW09, PLAIN = 1, 2, 3, 4, 5, 10
PROFILES = {
    WECC300: "weg-wecc300",
    A1000: "yaskawa-a1000",
    REMOTE_IO: "remote-io-6x6",
    SOLAR: "solar-mailbox",
}


class Plant:
    """Unit IDs are also the addresses. The CFW-09 is on `old`, and the rest are on `bus`."""

    def __init__(self, sim, start, token=TOKEN, timeout="10s", name="Conveyor", extra=""):
        if "without HTTP" in mbgate("--version").stdout:
            pytest.skip("built without HTTP")
        self.bus = sim.line("bus", baud=115200, format="8N1", delivery="instant").device(PLAIN)
        self.old = sim.line("old", protocol="iso1745", delivery="instant")
        self.old.device(CFW09, "weg-cfw09", delay="2ms")
        self.config = "[listen plant]\nbind = 127.0.0.1:0\n[http]\nbind = 127.0.0.1:0\n"
        if token:
            (sim.directory / "token").write_text(token)
            self.config += "token_file = token\n"
        self.config += (
            f"[bus bus]\ndevice = {self.bus.path}\nbaud = 115200\nformat = 8N1\nunits = {PLAIN}\n"
            f"gap = 3ms\ntimeout = {timeout}\nmax_wait = 15s\nlate_window = 1s\n"
            f"[bus old]\ndevice = {self.old.path}\nprotocol = iso1745\nbaud = 9600\nformat = 7E1\n"
            f"timeout = 10s\n[unit {CFW09}]\nbus = old\nprofile = weg-cfw09\n"
        )
        for unit, profile in PROFILES.items():
            self.bus.device(unit, profile, delay="2ms")
            self.config += f"[unit {unit}]\nbus = bus\nprofile = {profile}\n"
            self.config += f"name = {name}\n" if unit == WECC300 else ""
        self.gateway = start(self.config + extra)
        self.port = self.gateway.port("http")
        self.token = token

    def send(self, method, path, body=None, **headers):
        """Start a request under /api/. Pass the result to answer()."""
        if self.token:
            headers.setdefault("Authorization", f"Bearer {self.token}")
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        connection.request(method, f"/api/{path}", text, headers)
        return connection

    def ask(self, *arguments, **headers):
        return answer(self.send(*arguments, **headers))

    def get(self, path):
        status, body = self.ask("GET", path)
        assert status == 200, body
        return body

    def put(self, unit, point, value):
        return self.ask("PUT", f"units/{unit}/points/{point}", {"value": value})

    def command(self, unit, name, parameters=None):
        return self.ask("POST", f"units/{unit}/commands/{name}", parameters)

    def values(self, unit):
        return {p["name"]: p["value"] for p in self.get(f"units/{unit}/points")["points"]}

    def outputs(self):
        return self.bus.get(REMOTE_IO, "coil", 0, 6)


def answer(connection):
    """The status and the decoded body."""
    try:
        response = connection.getresponse()
        return response.status, json.load(response)
    finally:
        connection.close()
