"""Sets up a line with a gateway on it, mbgate or mbusd."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from .line import FORMAT, Simulator, Wire
from .load import Group, Run, run_load
from .process import HOST, BenchError, Process, free_port

MBGATE, MBUSD = "mbgate", "mbusd"
MBUSD_CONNECTIONS_MAX = 128
TIMEOUT_MS = 500  # mbusd's default, and the least that mbgate learns
QUICK_SCALE = 0.25
ROUNDS, QUICK_ROUNDS = 5, 3
ROUND_S = 0.8
WARM_UP_S = 0.2


def mbusd_pause_ms(wire: Wire) -> int:
    """Its least -R that keeps t3.5, given that it waits two characters more."""
    return max(1, math.ceil((wire.t35_us - 2 * wire.character_us) / 1000))


@dataclass
class Bench:
    """What a whole run shares."""

    build: Path
    mbusd: Path | None
    quick: bool
    answers_checked: int = 0

    def program(self, name: str, build: str = "full") -> Path:
        return self.build / build / name

    def window_s(self, seconds: float) -> float:
        return seconds * QUICK_SCALE if self.quick else seconds

    @property
    def rounds(self) -> int:
        return QUICK_ROUNDS if self.quick else ROUNDS

    @contextmanager
    def rig(self, wire: Wire = Wire(), devices: str = "1", lines: int = 1) -> Iterator["Rig"]:
        with ExitStack() as stack:
            directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))
            simulator = Simulator(self.program("mbsim"), directory, wire, devices, lines)
            yield Rig(self, stack, directory, stack.enter_context(closing(simulator)))


class Rig:
    """Simulated lines and the programs on them, all of which end with the rig."""

    def __init__(self, bench: Bench, stack: ExitStack, directory: Path, line: Simulator) -> None:
        self.bench = bench
        self.line = line
        self.servers: list[Process] = []
        self._stack = stack
        self._directory = directory

    @property
    def server(self) -> Process:
        return self.servers[0]

    def write(self, name: str, text: str) -> Path:
        (self._directory / name).write_text(text)
        return self._directory / name

    def start(self, command: Sequence[object], port: int | None = None) -> None:
        process = Process(command, self._directory / f"server{len(self.servers)}.log")
        self.servers.append(self._stack.enter_context(closing(process)))
        if port:
            process.wait_listening(port)

    def start_gateway(self, who: str, config: str = "") -> int:
        """Returns its port. `config` goes on from the end of mbgate's [bus] section."""
        if who == MBUSD:
            return self.start_mbusd()
        return self.start_mbgate(f"{self.bus_section(0)}units = 1-247\n{config}")

    def bus_section(self, index: int) -> str:
        path, baud = self.line.paths[index], self.line.wire.baud
        return f"[bus {path.name}]\ndevice = {path}\nbaud = {baud}\nformat = {FORMAT}\n"

    def start_mbgate(self, config: str, build: str = "full") -> int:
        port = free_port()
        path = self._directory / "mbgate.ini"
        path.write_text(f"[listen main]\nbind = {HOST}:{port}\nmax_clients = 2000\n{config}\n")
        self.start([self.bench.program("mbgate", build), "run", "-c", path], port)
        return port

    def start_mbusd(self, index: int = 0, timeout_ms: int = TIMEOUT_MS, retries: int = 0) -> int:
        port, wire = free_port(), self.line.wire
        options = (
            f"-d -L - -v 0 -A {HOST} -P {port} -s {wire.baud} -m {FORMAT} -N {retries} "
            f"-C {MBUSD_CONNECTIONS_MAX} -R {mbusd_pause_ms(wire)} -W {timeout_ms}"
        )
        self.start([self.bench.mbusd, *options.split(), "-p", self.line.paths[index]], port)
        return port

    def load(
        self, *groups: Group, seconds: float, warm_up_s: float = WARM_UP_S, faulty: bool = False
    ) -> Run:
        """Except on a `faulty` line, where they are counted, a bad answer ends the benchmark."""
        run = run_load(self.bench.program("bench-load"), self.server, groups, warm_up_s, seconds)
        self.bench.answers_checked += sum(t.right + t.wrong + t.stale for t in run.tallies)
        if run.bad_answers and not faulty:
            raise BenchError(f"{self.server.name} gave {run.bad_answers} wrong or stale answers")
        if not run.answers:
            raise BenchError(f"{self.server.name} gave no answer")
        return run
