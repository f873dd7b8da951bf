"""Each kind of advice: meet the fault with default settings, paste the advice, and see it work."""

from dataclasses import dataclass, field

import pytest
from gateway import read_pdu, wait_for, write_pdu
from operating import status_of
from peers import data_pdu, listener, section

h = bytes.fromhex

ROUNDS_MAX = 30
SHORT_TIMEOUT = {"timeout": "500ms"}
WRITE_MANY = h("10 0010 0002 04 0001 0002")
READS = [(1, read_pdu(5), data_pdu(1005)), (1, read_pdu(6), data_pdu(1006))]
NEIGHBOUR_READ = (2, read_pdu(5), data_pdu(2005))
WRITE = (1, write_pdu(16, 42), write_pdu(16, 42))
ABSENT_AND_WRITE = [(9, write_pdu(16, 1), None), WRITE, (9, write_pdu(16, 2), None), READS[0]]


class Site:
    """A gateway with default settings on one line, and a master that repeats a round of requests.

    Each step of a round is a unit, a request, and the device's reply or None.
    """

    def __init__(self, start, line, directory, protocol, **keys):
        self.line = line
        self.start = start
        self.control = directory / "control"
        port = {"device": line.path} if protocol == "rtu" else {"connect": line.endpoint}
        self.config = section("gateway", control=self.control) + listener()
        self.config += section("bus line", **port, protocol=protocol, units="1-9", **keys)
        self.gateway = start(self.config)
        self.master = self.gateway.master()

    def restart(self):
        """The gateway forgets what it has learnt, and has only its configuration."""
        self.gateway.stop()
        self.gateway = self.start(self.config)
        self.master = self.gateway.master()

    def advice(self):
        return status_of(self.control)["advice"]

    def paste(self, advice):
        for line in advice:
            self.config += f"[{line['section']}]\n{line['key']} = {line['value']}\n"
        assert self.gateway.reload(self.config), self.gateway.log()

    def run(self, steps):
        """True if each request got its reply, and the devices missed none. None gets another's."""
        self.line.reset()
        answered = True
        for unit, request, reply in steps:
            answer = self.master.ask(request, unit)
            assert answer == reply or answer[0] == request[0] | 0x80
            answered &= reply in (None, answer)
        counters = self.line.stats()["devices"]
        return answered and counters["1"]["ignored"] == counters["2"]["ignored"] == 0


@pytest.fixture
def site(sim, start, tmp_path):
    def build(protocol, *faults, **keys):
        line = sim.line(protocol=protocol, **({"delivery": "whole"} if protocol == "rtu" else {}))
        line.device("1-2")
        for fault in faults:
            sim.command("fault", *fault.split())
        return Site(start, line, tmp_path, protocol, **keys)

    return build


@dataclass
class Case:
    key: str
    fault: str
    steps: list = field(default_factory=lambda: READS)
    protocol: str = "rtu"
    keys: dict = field(default_factory=dict)


CASES = [
    Case("timeout", "bus:1 late delay=650ms mode=ignore", keys=SHORT_TIMEOUT),
    Case("timeout", "bus:1 late delay=650ms", protocol="tcp", keys=SHORT_TIMEOUT),
    Case("gap", "bus:1 needs-gap delay=150ms", [NEIGHBOUR_READ, READS[0]]),
    Case("gap", "bus:1 needs-gap delay=70ms", [NEIGHBOUR_READ, WRITE, READS[0]]),
    Case("pause_after_timeout", "bus:1 deaf-after-timeout delay=650ms", ABSENT_AND_WRITE),
    Case("echo", "bus echo", READS + [WRITE]),
    Case("reply_length", "bus:1 shape mode=repeat-data", [(1, WRITE_MANY, WRITE_MANY)]),
    Case("reply_length", "bus:1 shape mode=no-address", [(1, write_pdu(16, 42), h("06 002A"))]),
    Case("reply_length", "bus:1 shape mode=wide-count", [(1, read_pdu(5), h("03 0002 03ED"))]),
    Case("reply_address", "bus:1 wrong-address address=81"),
    Case("reply_address", "bus:1 wrong-address address=255", protocol="tcp"),
    Case("crc_order", "bus:1 swap-crc"),
    Case("write_function", "bus:1 lacks-function function=6", READS + [WRITE]),
    Case("write_function", "bus:1 lacks-function, bus:1 refusal", READS * 2 + [WRITE]),
    Case("transaction_ids", "bus limited-id max=0", protocol="tcp"),
    Case("any_reply_address", "bus wrong-address address=255", [NEIGHBOUR_READ, READS[0]]),
    Case("retry_busy", "bus:1 exception code=6 probability=0.2", READS * 4, "tcp"),
    Case("any_transaction_id", "bus wrong-id mode=swap", protocol="tcp"),
    Case("any_length", "bus fixed-length length=6", protocol="tcp"),
    Case("any_byte_count", "bus:1 byte-count count=6", [(1, read_pdu(5), data_pdu(1005, 0, 0))]),
    Case(
        "any_acknowledgement",
        "bus:1 shape mode=zero-address",
        [(1, write_pdu(16, 42), write_pdu(0, 42))],
    ),
]


def follow_advice(site, steps):
    """Runs the steps, pasting whatever is advised, until they work. Returns the keys pasted."""
    keys = set()
    for _ in range(ROUNDS_MAX):
        works = site.run(steps)
        if advice := site.advice():
            keys.update(line["key"] for line in advice)
            site.paste(advice)
        elif keys and works:
            return keys
    pytest.fail(f"pasted {keys or 'nothing'}, and the log says:\n{site.gateway.log()}")


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.key}: {case.fault}")
def test_pasted_advice_mends_the_fault(site, case):
    faulty = site(case.protocol, *case.fault.split(","), **case.keys)
    assert follow_advice(faulty, case.steps) == {case.key}
    faulty.restart()
    assert faulty.run(case.steps) or faulty.run(case.steps)  # a busy machine can spoil one


@pytest.mark.parametrize("protocol, mode", [("rtu", "ignore"), ("rtu", "queue"), ("tcp", "queue")])
def test_a_slow_device_works_by_default_and_draws_none(site, protocol, mode):
    slow = site(protocol, f"bus:1 late delay=650ms mode={mode}")
    for _ in range(3):
        assert slow.run(READS + [NEIGHBOUR_READ, WRITE])
    assert slow.advice() == []


def test_a_device_too_slow_for_a_learnt_timeout_is_advised_a_number(site):
    slow = site("tcp", "bus:1 late delay=3s")
    assert follow_advice(slow, READS[:1]) == {"timeout"}
    assert 3000 < status_of(slow.control)["devices"][0]["timeout_ms"] <= 6000


def test_low_transaction_ids(site):
    faulty = site("tcp", "bus limited-id max=255")
    wait_for(lambda: not faulty.run(READS))
    assert follow_advice(faulty, READS) == {"transaction_ids"}
    assert faulty.run(READS * 300)


def test_connect_delay(site):
    """The lost read is one of the round's: one that is never answered may just be unknown there."""
    faulty = site("tcp")
    faulty.line.fault(None, "deaf-on-connect", delay="700ms")

    def reconnect():
        faulty.line.reset()
        faulty.line.unplug()
        faulty.line.replug()
        wait_for(lambda: faulty.master.ask(read_pdu(5)) and faulty.line.stats()["opens"])
        return faulty.line.stats()["ignored"]

    def advised():
        reconnect()
        faulty.run(READS * 2)
        return faulty.advice()

    advice = wait_for(advised, "advice")
    assert [line["key"] for line in advice] == ["connect_delay"]
    faulty.paste(advice)
    assert reconnect() == 0
    wait_for(lambda: faulty.run(READS))
    assert faulty.advice() == []


def test_a_device_that_was_switched_off_draws_none(site):
    sound = site("rtu")
    assert sound.run(READS)
    sound.line.offline(1)
    wait_for(lambda: not sound.run(READS) and "reopening" in sound.gateway.log())
    wait_for(lambda: not sound.run(READS) and sound.line.stats()["ignored"])
    sound.line.online(1)
    wait_for(lambda: sound.run(READS))
    assert sound.advice() == []


@pytest.mark.parametrize(
    "protocol, fault",
    [
        ("rtu", None),
        ("rtu", "lose-request"),
        ("rtu", "lose-request after=3"),
        ("rtu", "lose-reply after=2"),
        ("rtu", "damage after=3"),
        ("rtu", "late after=3"),
        ("tcp", None),
        ("tcp", "lose-request"),
        ("tcp", "lose-reply after=2"),
    ],
)
def test_a_sound_site_or_one_lost_frame_draws_none(site, protocol, fault):
    sound = site(protocol, *([f"bus:1 {fault} next=1"] if fault else []))
    for _ in range(5):
        sound.run(READS + [NEIGHBOUR_READ, WRITE])
        assert sound.advice() == []
    assert sound.run(READS + [NEIGHBOUR_READ, WRITE])
