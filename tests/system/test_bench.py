"""The benchmark's figures count only if its load generator notices a bad answer."""

import json
import subprocess

import pytest
from gateway import BUILD, wait_for
from simulator import CLOCK_REGISTER

AROUND_THE_CLOCK = f"first={CLOCK_REGISTER - 6},count=10"


@pytest.fixture
def bus(sim):
    return sim.line(baud=115200, format="8N1", delivery="instant").device("1-2")


@pytest.fixture
def port(bus, start):
    """Unit 1 is plain, unit 2 is cached, and unit 3 wrongly leads to device 1."""
    return start(
        f"""
        [listen main]
        bind = 127.0.0.1:0
        [bus line]
        device = {bus.path}
        baud = 115200
        format = 8N1
        timeout = 10s
        units = 1
        [unit 2]
        cache = holding 59000-60999 1h
        [unit 3]
        slave = 1
        """
    ).port()


def run_load(*arguments):
    return subprocess.run(
        [BUILD / "bench-load", *arguments], capture_output=True, text=True, timeout=60
    )


def load(port, group, answers=1):
    """The exit status and the tally of the first run that gets so many answers."""

    def attempt():
        result = run_load("0", "200", f"port={port},{group}")
        (tally,) = json.loads(result.stdout.splitlines()[-1])
        total = sum(tally[key] for key in ("right", "wrong", "stale", "exceptions"))
        return total >= answers and (result.returncode, tally)

    return wait_for(attempt, "answers")


def test_right_answers_pass(port):
    status, tally = load(port, f"masters=3,shift=2,{AROUND_THE_CLOCK}", answers=3)
    assert (status, tally["wrong"], tally["stale"], tally["exceptions"]) == (0, 0, 0, 0)
    assert tally["answers"] == tally["right"] >= 3


@pytest.mark.parametrize("register", [CLOCK_REGISTER - 6, CLOCK_REGISTER + 4])
def test_one_wrong_register_is_caught(bus, port, register):
    bus.set(1, "holding", register, 0xFFFF)
    status, tally = load(port, f"first={CLOCK_REGISTER - 6},count=14")
    assert (status, tally["right"], tally["answers"]) == (1, 0, 0)
    assert tally["wrong"] > 0


def test_another_devices_values_are_caught(port):
    status, tally = load(port, "unit=3")
    assert (status, tally["right"]) == (1, 0)
    assert tally["wrong"] > 0


def test_a_value_is_stale_only_past_the_age_allowed(port):
    status, tally = load(port, f"unit=2,max_age_ms=3600000,{AROUND_THE_CLOCK}")
    assert (status, tally["stale"]) == (0, 0)
    status, tally = load(port, f"unit=2,{AROUND_THE_CLOCK}")
    assert (status, tally["right"], tally["wrong"]) == (1, 0, 0)
    assert tally["stale"] > 0


def test_an_exception_is_not_an_answer(bus, port):
    bus.fault(1, "exception", code=4)
    status, tally = load(port, "action=write")
    assert (status, tally["answers"], tally["served"]) == (0, 0, 0)
    assert not any(acknowledged for _, acknowledged in tally["writes"])


def test_acknowledged_writes_are_listed_by_value(bus, port):
    status, tally = load(port, "action=write,first=7")
    acknowledged = {value for value, (_, done) in enumerate(tally["writes"], 1) if done}
    on_the_line = {int.from_bytes(frame.data[7:9], "big") for frame in bus.frames("request")}
    assert status == 0
    assert acknowledged and acknowledged <= on_the_line


@pytest.mark.parametrize(
    "group, cause",
    [("port=1,count=126", "count takes a number"), ("colour=red", "colour"), ("unit=1", "port")],
)
def test_a_bad_group_is_refused(group, cause):
    result = run_load("0", "1", group)
    assert result.returncode == 2
    assert cause in result.stderr
