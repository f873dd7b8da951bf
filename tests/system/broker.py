"""A real mosquitto on loopback, and its own clients to listen and publish."""

import os
import shutil
import socket
import subprocess

import pytest
from gateway import PATIENCE_S, mbgate, wait_for


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """`port` is open to all, for the test's own clients. `guarded` has `settings`."""

    def __init__(self, directory, settings="allow_anonymous true"):
        if "without MQTT" in mbgate("--version").stdout:
            pytest.skip("built without MQTT")
        assert shutil.which("mosquitto"), "mosquitto is not on the PATH; run tools/setup test"
        self.directory = directory
        self.port, self.guarded = free_port(), free_port()
        self.process, self.listeners = None, []
        self.config = directory / "mosquitto.conf"
        self.config.write_text(
            f"per_listener_settings true\n{'user root' if os.geteuid() == 0 else ''}\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {self.guarded} 127.0.0.1\n{settings}\n"
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()

    def start(self):
        log = self.directory / "mosquitto.log"
        with open(log, "wb") as file:
            self.process = subprocess.Popen(["mosquitto", "-c", self.config], stderr=file)
        wait_for(lambda: "running" in log.read_text(), f"mosquitto, in {log}")

    def stop(self):
        for process in [*self.listeners, self.process]:
            process.kill()
            process.wait()

    def section(self, keys=""):
        return f"[mqtt]\nconnect = 127.0.0.1:{self.guarded}\n{keys}\n"

    def publish(self, topic, payload, *flags):
        subprocess.run(
            ["mosquitto_pub", *self._place(), "-q", "1", "-t", topic, *flags]
            + (["-s"] if payload else ["-n"]),
            input=payload.encode(errors="surrogateescape"),
            check=True,
            timeout=PATIENCE_S,
        )

    def publish_lines(self, topic, lines):
        command = ["mosquitto_pub", *self._place(), "-q", "1", "-t", topic, "-l"]
        subprocess.run(command, input=lines.encode(), check=True, timeout=PATIENCE_S)

    def listen(self, retains=True):
        """Hears every topic, from before this returns."""
        path = self.directory / f"heard-{len(self.listeners)}"
        if retains:
            self.publish("listening", "yes", "-r")
        with open(path, "wb") as file:
            command = ["mosquitto_sub", *self._place(), "-t", "#", "-F", "%r %t %x"]
            self.listeners.append(subprocess.Popen(command, stdout=file))
        heard = Heard(path)
        if not retains:
            wait_for(lambda: self.publish("listening", "yes") or heard.payloads("listening"))
        heard.wait("listening")
        return heard

    def _place(self):
        return ["-h", "127.0.0.1", "-p", str(self.port)]


class Heard:
    def __init__(self, path):
        self.path = path

    def messages(self):
        """(topic, payload, whether it had been retained) for each so far."""
        for line in self.path.read_text().split("\n")[:-1]:
            topic, _, payload = line[2:].rpartition(" ")
            yield topic, bytes.fromhex(payload).decode(errors="replace"), line[0] == "1"

    def payloads(self, topic):
        return [payload for each, payload, _ in self.messages() if each == topic]

    def wait(self, topic, count=1):
        """Until that many have come; returns them all."""
        wait_for(lambda: len(self.payloads(topic)) >= count, f"{count} of {topic}")
        return self.payloads(topic)

    def wait_latest(self, topic, payload):
        wait_for(lambda: self.payloads(topic)[-1:] == [payload], f"{topic} {payload}")

    def retained(self):
        return {topic: payload for topic, payload, retained in self.messages() if retained}
