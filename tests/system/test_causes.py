"""One cause gets one line in the status, and that line names it."""

import re

import pytest
from gateway import mbgate, read_pdu, wait_for
from operating import LISTEN, bus_section, fast_line, status_of


class Site:
    """A bus whose devices have all answered. Its timeout is short only once they are silent."""

    def __init__(self, sim, start, count, **options):
        self.control, self.units = sim.directory / "control", list(range(1, count + 1))
        self.line = sim.line("bus", baud=115200, format="8N1", delivery="instant")
        self.line.device(f"1-{count}", **options)
        self.config = f"[gateway]\ncontrol = {self.control}\n{LISTEN}"
        self.config += bus_section(self.line, "1-30", "10s") + "resync = off\ngap = 2ms\n"
        self.gateway = start(self.config)
        self.master = self.gateway.master()
        self.ask(self.units)

    def hurry(self, old="", new=""):
        hurried = self.config.replace("timeout = 10s", "timeout = 20ms\nretries = 0")
        assert self.gateway.reload(hurried.replace(old, new))

    def ask(self, units):
        for unit in units:
            self.master.ask(read_pdu(0), unit)

    def answer(self, units):
        for unit in units:
            wait_for(lambda: self.master.ask(read_pdu(0), unit)[0] == 3)

    def problems(self):
        return status_of(self.control)["problems"]

    def errors(self):
        """A busy machine may add a warning about replies that missed the short timeout."""
        return [each for each in self.problems() if each["severity"] == "error"]


def test_a_cut_cable_is_one_problem(sim, start):
    site = Site(sim, start, 20)
    site.hurry()
    site.answer(site.units)
    site.line.offline("8-20")
    site.ask(site.units[7:])
    site.answer([1])
    (problem,) = site.errors()
    assert "on bus bus, devices 8-20 fell silent together" in problem["text"]
    assert problem["units"] == site.units[7:]

    site.line.offline("1-7")
    site.ask(site.units)
    (problem,) = site.errors()
    assert re.match("bus bus is silent: .* check the cable at the gateway's end", problem["text"])
    assert status_of(site.control)["buses"][0]["problem"] == "silent"


@pytest.mark.parametrize("count", [1, 3])
def test_a_wrong_rate_is_blamed_on_its_reload(sim, start, count):
    site = Site(sim, start, count, baud=115200)
    for baud in "57600", "38400":
        site.hurry("115200", baud)
        site.ask(site.units * 3)
        (problem,) = site.problems()
        assert f"a reload changed baud from 115200 to {baud};" in problem["text"]
    assert site.gateway.reload(site.config)
    site.answer(site.units)
    assert site.problems() == []


def test_a_silence_after_a_lost_port_says_so(sim, start):
    site = Site(sim, start, 2)
    site.hurry()
    site.line.unplug()
    site.gateway.wait_log("no such device|unplugged")
    site.line.offline("1-2")
    site.line.replug()
    wait_for(lambda: status_of(site.control)["buses"][0]["state"] == "up")
    site.ask(site.units)
    (problem,) = site.problems()
    assert "the port was lost and opened again" in problem["text"]


@pytest.mark.parametrize(
    "damaged, kind, words",
    [([2], "unreliable", "the fault is its own"), ([1, 2, 3], "bus", "the whole line's")],
)
def test_damage_that_retries_hide_is_placed(sim, start, damaged, kind, words):
    site = Site(sim, start, 3)
    for _ in range(3):
        for unit in damaged:
            site.line.fault(unit, "damage", next=1)
        site.answer(site.units * 6)
    (problem,) = site.problems()
    assert (problem["severity"], problem["kind"], problem["units"]) == ("warning", kind, damaged)
    assert words in problem["text"] and f" {3 * len(damaged)} of its last" in problem["text"]


def test_points_from_two_blocks_of_a_listening_bus_are_read_together(sim, start):
    line, profile = fast_line(sim), sim.directory / "own.ini"
    profile.write_text("".join(f"[point p{n}]\naddress = {n}\n" for n in range(3)))
    gateway = start(LISTEN + bus_section(line, timeout="1s") + "mode = listen\n")
    line.master(1, read_pdu(0), every="50ms")
    line.master(1, read_pdu(1), every="50ms")
    master = gateway.master()
    wait_for(lambda: master.ask(read_pdu(0))[0] == master.ask(read_pdu(1))[0] == 3)

    def read(*names):
        return mbgate("read", "--port", gateway.port(), "--profile", profile, *names)

    both, everything = read("p0", "p1"), read()
    assert (both.returncode, both.stderr, both.stdout) == (0, "", "p0 = 1000\np1 = 1001\n")
    assert (everything.returncode, everything.stdout) == (5, both.stdout)
    assert "only listens" in everything.stderr and "wiring" not in everything.stderr


def test_a_cable_that_is_cut_behind_another_gateway(sim, start):
    site = Site(sim, start, 3)
    site.line.fault(None, "exception", code=0x0B)
    site.ask(site.units * 5)
    (problem,) = site.problems()
    assert re.match("bus bus is silent: .* the gateway in front of them", problem["text"])


def test_damage_is_counted_on_a_listening_bus(sim, start):
    line, control = fast_line(sim), sim.directory / "control"
    bus = bus_section(line, timeout="100ms")
    start(f"[gateway]\ncontrol = {control}\n{LISTEN}{bus}mode = listen\n")
    line.master(1, read_pdu(0), every="50ms")
    wait_for(lambda: status_of(control)["problems"] == [] and status_of(control)["devices"])
    line.fault(1, "damage", next=3)
    wait_for(lambda: "has had 3 of its last" in str(status_of(control)["problems"]))
