"""Run the built mbgate, and talk Modbus TCP to it byte by byte."""

import os
import re
import signal
import socket
import struct
import subprocess
import textwrap
import time
from pathlib import Path

BUILD = Path(os.environ.get("MBGATE_BUILD", "build")).resolve()
MBGATE = BUILD / "mbgate"
ROOT = Path(__file__).resolve().parents[2]
PATIENCE_S = 20


def wait_for(condition, what="the condition"):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def mbgate(*arguments, **options):
    """Run one command to its end."""
    return subprocess.run(
        [MBGATE, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )


def mbap(pdu, unit=1, transaction=1):
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


def read_pdu(address, count=1, function=3):
    return struct.pack(">BHH", function, address, count)


def write_pdu(address, value):
    return struct.pack(">BHH", 6, address, value)


class ModbusException(Exception):
    def __init__(self, code):
        super().__init__(f"exception {code:#04x}")
        self.code = code


class Master:
    """A Modbus TCP master on a connected socket."""

    def __init__(self, connection):
        self.socket = connection
        self.socket.settimeout(PATIENCE_S)
        self.transaction = 0

    def send(self, pdu, unit=1):
        self.transaction = self.transaction % 0xFFFF + 1
        self.socket.sendall(mbap(pdu, unit, self.transaction))
        return self.transaction

    def receive(self):
        """The next answer: its transaction ID, unit ID and PDU."""
        transaction, protocol, length, unit = struct.unpack(">HHHB", self._exactly(7))
        assert protocol == 0
        return transaction, unit, self._exactly(length - 1)

    def ask(self, pdu, unit=1):
        transaction = self.send(pdu, unit)
        *header, reply = self.receive()
        assert header == [transaction, unit]
        return reply

    def read(self, address, count=1, unit=1, function=3):
        reply = self._succeed(read_pdu(address, count, function), unit)
        return list(struct.unpack(f">{count}H", reply[2:]))

    def write(self, address, value, unit=1):
        assert self._succeed(write_pdu(address, value), unit) == write_pdu(address, value)

    def close(self):
        self.socket.close()

    def _succeed(self, pdu, unit):
        reply = self.ask(pdu, unit)
        if reply[0] & 0x80:
            raise ModbusException(reply[1])
        return reply

    def _exactly(self, count):
        data = b""
        while len(data) < count:
            if not (chunk := self.socket.recv(count - len(data))):
                raise ConnectionError("the gateway closed the connection")
            data += chunk
        return data


class Gateway:
    """One `mbgate run`. Bind listeners to port 0, and ask port() what they got."""

    def __init__(self, directory, config=None, command=None, env=None):
        self.directory = Path(directory)
        self.config_path = self.directory / f"mbgate-{id(self):x}.ini"
        self.log_path = self.config_path.with_suffix(".log")
        self.masters = []
        if config is not None:
            self.config_path.write_text(textwrap.dedent(config))
        with open(self.log_path, "wb") as log:
            self.process = subprocess.Popen(
                [str(word) for word in command or [MBGATE, "run", "-c", self.config_path]],
                stderr=log,
                env={**os.environ, **(env or {})},
            )
        self.wait_log("is ready")

    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_log(self, pattern, count=1):
        """Wait until the regular expression has matched that often, and return the last match."""

        def matched():
            running = self.process.poll() is None
            matches = list(re.finditer(pattern, self.log()))
            assert running or len(matches) >= count, f"mbgate has exited:\n{self.log()}"
            return len(matches) >= count and matches[-1]

        return wait_for(matched, f"{pattern!r} in {self.log_path}")

    def port(self, name=None):
        """The port of the named listener, or of the first; "http" for the HTTP server."""
        label = "http" if name == "http" else "listener " + (re.escape(name) if name else r"\S+")
        ports = re.findall(label + r": listening on \S+:(\d+)", self.log())
        return int(ports[-1 if name else 0])

    def master(self, name=None, host="127.0.0.1", source=None):
        connection = socket.create_connection(
            (host, self.port(name)), PATIENCE_S, (source, 0) if source else None
        )
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.masters.append(Master(connection))
        return self.masters[-1]

    def reload(self, config=None):
        """Send SIGHUP, after rewriting the file if there is a new text. True if it was taken."""
        outcome = "configuration reloaded|reload failed"
        count = len(re.findall(outcome, self.log()))
        if config is not None:
            self.config_path.write_text(textwrap.dedent(config))
        self.process.send_signal(signal.SIGHUP)
        return self.wait_log(outcome, count + 1)[0] == "configuration reloaded"

    def stop(self):
        """It must exit cleanly, which under the sanitizers includes having no leaks."""
        self.process.terminate()
        try:
            status = self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()
            for master in self.masters:
                master.close()
        assert status == 0, self.log()
