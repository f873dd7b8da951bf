"""Start mbsim, command it and read its frame log. The commands are in docs/simulator.md.

    with Simulator(tmp_path) as sim:
        bus = sim.line("bus", baud=115200, format="8N1")
        bus.device("1-3", "plain")
        bus.fault(1, "late", delay="650ms", next=1)
        ...  # open bus.path
        assert bus.stats()["writes"] == 1

A keyword becomes a KEY=VALUE word; write `for` as `for_`.
"""

import contextlib
import json
import os
import select
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Optional

MBSIM = Path(os.environ.get("MBGATE_BUILD", "build")).resolve() / "mbsim"
PATIENCE_S = 20
CLOCK_REGISTER = 60000
NETWORK_PROTOCOLS = ("tcp", "udp", "rtu-over-tcp", "rtu-over-udp", "ascii-over-tcp", "solarman")


class SimulatorError(Exception):
    """mbsim refused a command, or stopped answering."""


def plain_value(address, table, register):
    """What a plain device holds until it is written."""
    if table in ("coil", "discrete"):
        return int((address + register + (table == "discrete")) % 3 == 0)
    return (1000 * address + register + (30000 if table == "input" else 0)) % 65536


def clock_us(registers):
    """The moment in four clock registers, comparable with time.monotonic_ns() // 1000."""
    return sum(word << shift for word, shift in zip(registers, (48, 32, 16, 0)))


@dataclass
class Frame:
    line: str
    kind: str  # request or junk from the client; reply, echo, foreign or noise to it
    start_us: int
    end_us: int
    data: bytes
    faults: list
    address: Optional[int] = None
    gap_us: Optional[int] = None
    ignored: Optional[str] = None


class Line:
    """One line. An `address` is a number, a range such as "1-3", or None for the whole line."""

    def __init__(self, simulator, name, endpoint):
        self.simulator = simulator
        self.name = name
        self.endpoint = endpoint

    @property
    def path(self):
        return self.endpoint

    @property
    def host(self):
        return self.endpoint.rpartition(":")[0].strip("[]")

    @property
    def port(self):
        return int(self.endpoint.rpartition(":")[2])

    def command(self, verb, address=None, /, *words, **options):
        target = self.name if address is None else f"{self.name}:{address}"
        return self.simulator.command(verb, target, *words, **options)

    def device(self, address, model="plain", **options):
        self.command("device", address, model, **options)
        return self

    def fault(self, address, kind, /, **options):
        self.command("fault", address, kind, **options)

    def clear(self, address=None, *kind):
        self.command("clear", address, *kind)

    def offline(self, address=None, **options):
        self.command("offline", address, **options)

    def online(self, address=None):
        self.command("online", address)

    def unplug(self, **options):
        self.command("unplug", **options)

    def replug(self):
        self.command("replug")

    def stall(self, **options):
        self.command("stall", **options)

    def master(self, address, pdu, **options):
        """Have the second master send this; master(None, "off") stops it."""
        self.command("master", address, pdu, **options)

    def send(self, data):
        self.command("send", None, data)

    def get(self, address, table, register, count=None):
        """One value, or a list if a count is given."""
        text = self.command("get", address, table, register, count or 1)
        return [int(word) for word in text.split()] if count else int(text)

    def set(self, address, table, register, *values):
        self.command("set", address, table, register, *values)

    def stats(self, address=None):
        """The line's counters, or those of one address."""
        stats = json.loads(self.command("stats"))
        return stats if address is None else stats["devices"][str(address)]

    def reset(self):
        self.command("reset")

    def frames(self, kind=None, address=None):
        return [
            frame
            for frame in self.simulator.frames()
            if frame.line == self.name
            and kind in (None, frame.kind)
            and address in (None, frame.address)
        ]

    def wait_frames(self, count, kind=None, address=None):
        """Wait until there are at least `count` such frames, and return them all."""
        deadline = time.monotonic() + PATIENCE_S
        while len(frames := self.frames(kind, address)) < count:
            if time.monotonic() > deadline:
                raise SimulatorError(f"waited for {count} frames and saw {frames}")
            time.sleep(0.005)
        return frames


class Simulator:
    """One mbsim process, with its links and its log in `directory`. Not for several threads."""

    def __init__(self, directory, log=True):
        self.directory = Path(directory)
        self._process = None
        self._log_path = self.directory / f"mbsim-{id(self):x}.jsonl" if log else None
        self._log_offset = 0
        self._frames = []
        self._output = b""

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()

    def line(self, name="bus", **options):
        """Add a line: on a pty in the directory, or on a free loopback port for its protocol."""
        if not options.keys() & {"pty", "tty", "listen", "connect"}:
            if options.get("protocol") in NETWORK_PROTOCOLS:
                options["listen"] = "127.0.0.1:0"
            else:
                options["pty"] = self.directory / name
        if self._process:
            return Line(self, name, self.command("line", name, **options))
        return Line(self, name, self._start(_words([name], options)))

    def command(self, /, *words, **options):
        """Run a command and return what follows its "ok"."""
        text = " ".join(f'"{word}"' for word in _words(words, options))
        self._process.stdin.write(text.encode() + b"\n")
        status, _, result = self._read_line().partition(" ")
        if status != "ok":
            raise SimulatorError(result)
        return result

    def frames(self):
        """Every frame so far, on all lines."""
        self.command("sync")
        with open(self._log_path, "rb") as log:
            log.seek(self._log_offset)
            for text in log:
                if text.endswith(b"\n"):
                    self._log_offset += len(text)
                    fields = json.loads(text)
                    self._frames.append(Frame(data=bytes.fromhex(fields.pop("hex")), **fields))
        return list(self._frames)

    @contextlib.contextmanager
    def frozen(self):
        """No device answers, and no command may be given, until the block ends."""
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def stop(self):
        process, self._process = self._process, None
        if process:
            process.terminate()
            process.communicate(timeout=PATIENCE_S)
            if process.returncode != 0:
                raise SimulatorError(f"mbsim exited with status {process.returncode}")

    def _start(self, line_words):
        log = ["--log", self._log_path, "format=json"] if self._log_path else []
        self._process = subprocess.Popen(
            [MBSIM, *log, "--line", *line_words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        endpoint = self._read_line().partition(" on ")[2]
        if self._read_line() != "ready":
            raise SimulatorError("mbsim did not get ready")
        return endpoint

    def _read_line(self):
        stdout = self._process.stdout
        while b"\n" not in self._output:
            chunk = stdout.read(65536) if select.select([stdout], [], [], PATIENCE_S)[0] else b""
            if not chunk:
                raise SimulatorError("mbsim does not answer; see its standard error")
            self._output += chunk
        text, _, self._output = self._output.partition(b"\n")
        return text.decode()


def _words(words, options):
    def spell(value):
        return value.hex() if isinstance(value, bytes) else str(value)

    settings = [f"{key.rstrip('_')}={spell(value)}" for key, value in options.items()]
    return [spell(word) for word in words] + settings
