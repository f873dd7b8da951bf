"""The programs under measurement, and what the kernel has counted for them."""

import os
import re
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

HOST = "127.0.0.1"
PATIENCE_S = 20


class BenchError(Exception):
    """The benchmark cannot go on."""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


@contextmanager
def one_core() -> Iterator[None]:
    """For programs started meanwhile. Waking another core costs more than a cache hit does, and
    whether that happens is otherwise the scheduler's choice."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def stop(process: "subprocess.Popen[str]") -> None:
    process.terminate()
    try:
        process.communicate(timeout=PATIENCE_S)
    finally:
        process.kill()


class Process:
    """A program that runs until it is closed, with its output in `log`."""

    def __init__(self, command: Sequence[object], log: Path) -> None:
        self.name = Path(str(command[0])).name
        self._log = log
        with log.open("w") as output:
            self._process = subprocess.Popen(
                [str(word) for word in command], stdout=output, stderr=output, text=True
            )

    def close(self) -> None:
        stop(self._process)

    def check_running(self) -> None:
        if self._process.poll() is not None:
            last_words = self._log.read_text(errors="replace")[-2000:]
            raise BenchError(f"{self.name} ended, status {self._process.returncode}:\n{last_words}")

    def wait_listening(self, port: int) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            self.check_running()
            with socket.socket() as probe:
                if probe.connect_ex((HOST, port)) == 0:
                    return
            time.sleep(0.01)
        raise BenchError(f"{self.name} does not listen on port {port}")

    def cpu_us(self) -> float:
        """User and system time."""
        return sum(int(text.split()[0]) for text in self._threads("schedstat")) / 1000

    def wake_ups(self) -> int:
        return sum(int(text.split()[2]) for text in self._threads("schedstat"))

    def resident_mb(self, peak: bool = False) -> float:
        """Shared libraries included, in millions of bytes."""
        field = "VmHWM" if peak else "VmRSS"
        return int(re.findall(field + r":\s*(\d+)", self._threads("status")[0])[0]) * 1024 / 1e6

    def _threads(self, name: str) -> list[str]:
        self.check_running()
        threads = Path(f"/proc/{self._process.pid}/task")
        return [path.read_text() for path in threads.glob("*/" + name)]
