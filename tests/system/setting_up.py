"""A gateway after `mbgate setup`, and its routes for setting up."""

import http.client
import json
import ssl
import textwrap

import pytest
from gateway import MBGATE, PATIENCE_S, mbgate, wait_for
from plant import answer

TOKEN_FILES = {"view": "view-token", "write": "token", "setup": "setup-token"}
LISTENER = "[listen plant]\nbind = 127.0.0.1:0\n"


def serial_bus(line, keys=""):
    return f"[bus line]\ndevice = {line.path}\nbaud = 115200\nformat = 8N1\n{keys}\n"


class Site:
    """The ports that it lists are those linked into `ports`, and never this machine's."""

    def __init__(self, directory, start, config="", before=()):
        if "without" in mbgate("--version").stdout:
            pytest.skip("built without HTTP, TLS or MQTT")
        self.folder = directory / "site"
        self.ports = directory / "dev/serial/by-id"
        self.ports.mkdir(parents=True)
        self.folder.mkdir(exist_ok=True)
        self.file = self.folder / "mbgate.ini"
        if config:
            self.file.write_text(textwrap.dedent(config))
        self.setup = mbgate("setup", "-c", self.file, "--bind", "127.0.0.1:0")
        assert self.setup.returncode == 0, self.setup.stderr
        self.tokens = {
            right: (self.folder / name).read_text().strip() for right, name in TOKEN_FILES.items()
        }
        self.gateway = start(
            command=[*before, MBGATE, "run", "-c", self.file],
            env={"MBGATE_DEV_DIR": str(directory / "dev")},
        )
        self.port = self.gateway.port("http")
        self.context = ssl.create_default_context(cafile=self.folder / "console.crt")

    def send(self, method, path, body=None, token="setup", source="127.0.0.1"):
        connection = http.client.HTTPSConnection(
            "127.0.0.1",
            self.port,
            timeout=PATIENCE_S,
            context=self.context,
            source_address=(source, 0),
        )
        headers = {"Authorization": f"Bearer {self.tokens.get(token, token)}"} if token else {}
        is_raw = body is None or isinstance(body, bytes)
        connection.request(method, f"/api/{path}", body if is_raw else json.dumps(body), headers)
        return connection

    def ask(self, *arguments, **options):
        return answer(self.send(*arguments, **options))

    def get(self, path):
        status, body = self.ask("GET", path)
        assert status == 200, body
        return body

    def save(self, text, **more):
        version = self.get("config/file")["version"]
        return self.ask("PUT", "config/file", {"text": text, "version": version, **more})

    def add(self, lines, **more):
        return self.save(self.file.read_text() + lines, **more)

    def preview(self, *changes, **more):
        return self.ask("POST", "config/preview", {"changes": changes, **more})

    def scan_result(self):
        def ended():
            report = self.get("config/scan")
            return report["state"] != "running" and report

        return wait_for(ended, "the end of the scan")

    def scan(self, **target):
        status, body = self.ask("POST", "config/scan", target)
        assert status == 200, body
        return self.scan_result()
