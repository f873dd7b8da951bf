"""mbgate scan, on ptys and through a gateway."""

import json
import os
import select
import signal
import subprocess
import termios
import threading
import tty
from contextlib import contextmanager

import pytest
from gateway import MBGATE, PATIENCE_S, mbgate

USAGE, UNREACHABLE, NO_REPLY, EXCEPTION, INTERRUPTED = 2, 4, 5, 6, 130
SETTING = "--baud", 115200, "--format", "8N1"


@pytest.fixture
def bus(sim):
    return sim.line("bus", baud=115200, format="8N1")


def scan(*words):
    result = mbgate("scan", "--json", *words)
    assert result.returncode == 0, result.stderr
    return {device["slave"]: device for device in json.loads(result.stdout)}


def check(tmp_path, text):
    path = tmp_path / "scanned.ini"
    path.write_text(text)
    result = mbgate("check", "-c", path)
    assert (result.returncode, result.stderr) == (0, ""), text


def with_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return data + crc.to_bytes(2, "little")


@contextmanager
def fussy_device(address, speed, replies):
    """A device on a pty that hears only at one speed, and only the functions in `replies`."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    done = threading.Event()

    def serve():
        while not done.is_set():
            if not select.select([ours], [], [], 0.05)[0]:
                continue
            request = os.read(ours, 256)
            in_tune = termios.tcgetattr(ours)[5] == speed
            if in_tune and request[0] == address and request[1] in replies:
                os.write(ours, with_crc(request[:2] + replies[request[1]]))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(theirs)
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


def test_a_lost_reply_while_identifying_draws_no_probe(bus):
    bus.device(1, registers="0-9").fault(1, "lose-reply", after=1, next=1)
    assert list(scan("--device", bus.path, *SETTING, "--slaves", "1")) == [1]
    assert {frame.data[1] for frame in bus.frames("request")} == {3, 43}


def test_finds_each_model_with_reads_only(bus):
    models = ["plain", "weg-wecc300", "yaskawa-a1000", "remote-io-6x6", "solar-mailbox"]
    for address, model in zip((1, 3, 4, 6, 8), models):
        bus.device(address, model)
    found = scan("--device", bus.path, *SETTING, "--slaves", "1-8")
    assert list(found) == [1, 3, 4, 6, 8]
    assert found[3]["revision"] == "V1.00" and "vendor" not in found[6]
    assert found[8]["exception"] == 2 and "exception" not in found[1]
    assert {frame.data[1] for frame in bus.frames("request")} <= {3, 4, 43}


def test_its_output_is_a_configuration_that_works(bus, tmp_path, start):
    bus.device("1-2").device(4)
    bus.fault(None, "echo")
    result = mbgate("scan", "--device", bus.path, *SETTING, "--slaves", "1-5")
    assert "units = 1-2, 4\n" in result.stdout and "echo = yes" in result.stdout
    assert "found a device at 4" in result.stderr
    check(tmp_path, result.stdout)
    assert start(result.stdout.replace(":502", ":0")).master().read(7, unit=4) == [4007]


@pytest.mark.parametrize("slow", [2, 8])
def test_a_slow_device_keeps_its_own_address(bus, slow):
    bus.device(slow, delay="300ms")
    result = mbgate("scan", "--device", bus.path, *SETTING, "--slaves", "1-8")
    assert f"units = {slow}\n" in result.stdout and "timeout" not in result.stdout


def test_only_a_device_too_slow_for_a_learnt_timeout_gets_its_own(bus, start):
    bus.device(1, delay="2800ms")
    result = mbgate("scan", "--device", bus.path, *SETTING, "--slaves", "1", "--timeout", "4s")
    assert "[unit 1]\ntimeout = 4" in result.stdout
    assert start(result.stdout.replace(":502", ":0")).master().read(7) == [1007]


@pytest.mark.parametrize(
    "fault, options",
    [("wrong-address", {"address": 1}), ("damage", {}), ("stray", {"mode": "instead"})],
)
def test_a_bad_reply_makes_no_device(bus, fault, options):
    bus.device(2)
    bus.fault(2, fault, **options)
    result = mbgate("scan", "--device", bus.path, *SETTING, "--slaves", "1-2", "--probe", "input:0")
    assert (result.returncode, result.stdout) == (NO_REPLY, "")


def test_one_damaged_reply_hides_no_device(bus):
    bus.device(1)
    bus.fault(1, "damage", next=1)
    assert list(scan("--device", bus.path, *SETTING, "--slaves", 1, "--probe", "coil:0")) == [1]


def test_a_device_that_knows_only_input_registers():
    with fussy_device(2, termios.B115200, {4: b"\x02\x00\x01"}) as path:
        assert scan("--device", path, *SETTING, "--slaves", "1-2")[2]["table"] == "input"


@pytest.mark.parametrize("address, baud", [(1, 38400), (2, 19200)])
def test_searches_for_the_rate(address, baud):
    with fussy_device(address, getattr(termios, f"B{baud}"), {3: b"\x02\x00\x01"}) as path:
        found = scan("--device", path, "--slaves", "1-3")
    assert [(slave, device["baud"]) for slave, device in found.items()] == [(address, baud)]


def test_a_devices_strings_stay_text(tmp_path):
    vendor = b'A\n[bus x]\x1b[2J"\xff'
    identity = bytes([14, 1, 1, 0, 0, 1, 0, len(vendor)]) + vendor
    with fussy_device(1, termios.B115200, {3: b"\x02\x00\x01", 43: identity}) as path:
        words = "--device", path, *SETTING, "--slaves", 1
        assert scan(*words)[1]["vendor"] == 'A?[bus x]?[2J"?'
        text = mbgate("scan", *words).stdout
    assert 'A?[bus x]?[2J"?' in text
    check(tmp_path, text)


@pytest.mark.parametrize("protocol, model", [("ascii", "plain"), ("iso1745", "weg-cfw09")])
def test_other_protocols(sim, tmp_path, protocol, model):
    line = sim.line("bus", protocol=protocol, baud=9600).device(2, model)
    result = mbgate("scan", "--device", line.path, "--protocol", protocol, "--slaves", "2-3")
    assert "units = 2\n" in result.stdout
    check(tmp_path, result.stdout)


def test_ctrl_c_prints_what_was_found(bus, tmp_path):
    bus.device(1)
    words = [MBGATE, "scan", "--device", bus.path, "--timeout", "5s"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as child:
        bus.wait_frames(1, "request", 2)
        child.send_signal(signal.SIGINT)
        text, _ = child.communicate(timeout=PATIENCE_S)
    assert child.returncode == INTERRUPTED and "units = 1\n" in text
    check(tmp_path, text)


def test_a_line_that_is_never_quiet(sim):
    line = sim.line("bus", baud=9600)
    line.fault(None, "babble")
    # At 50 baud t3.5 is 770 ms, which no stall of the simulator passes for.
    result = mbgate("scan", "--device", line.path, "--baud", 50, "--format", "8N1")
    assert result.returncode == 1 and "never falls quiet" in result.stderr


def test_a_port_that_vanishes(bus):
    bus.device("1-2")
    bus.fault(2, "unplug")
    result = mbgate("scan", "--device", bus.path, *SETTING, "--timeout", "5s")
    assert result.returncode == UNREACHABLE and "units = 1\n" in result.stdout


@pytest.mark.parametrize(
    "words, status, complaint",
    [
        ("", USAGE, "--device PATH"),
        ("--device {}", UNREACHABLE, "no such device"),
        ("--device {} --format 9X9", USAGE, "format"),
        ("--device {} --slaves 0-3", USAGE, "broadcast"),
        ("--device {} --slaves 9-3", USAGE, "backwards"),
        ("--device {} --probe 7", USAGE, "TABLE:ADDRESS"),
    ],
)
def test_bad_command_lines(tmp_path, words, status, complaint):
    result = mbgate("scan", *words.format(tmp_path / "absent").split())
    assert (result.returncode, result.stdout) == (status, "")
    assert complaint in result.stderr


def serve(start, bus, extra=""):
    return start(
        f"""
        [listen tcp]
        bind = 127.0.0.1:0
        [bus serial]
        device = {bus.path}
        baud = 115200
        units = 1-4
        {extra}
        """
    )


def test_through_a_gateway(bus, start, tmp_path):
    bus.device(1).device(2, "weg-wecc300").device(4)
    bus.fault(4, "exception", code=6, next=2)
    gateway = serve(start, bus)
    found = scan("--host", f"127.0.0.1:{gateway.port()}")
    assert list(found) == [1, 2, 4]
    assert found[2]["revision"] == "V1.00" and "exception" not in found[4]
    check(tmp_path, mbgate("scan", "--port", gateway.port(), "--slaves", 1).stdout)

    direct = mbgate("scan", "--device", bus.path)
    assert direct.returncode == UNREACHABLE and "--host" in direct.stderr


def test_an_access_rules_refusal_makes_no_device(bus, start):
    bus.device(1)
    port = serve(start, bus, "[client one]\nunits = 1").port()
    assert list(scan("--port", port, "--slaves", "1-4")) == [1]
    result = mbgate("scan", "--port", port, "--slaves", "2-4")
    assert result.returncode == EXCEPTION and "cannot tell for unit 2-4" in result.stderr


def test_all_rates_give_one_configuration(sim, start):
    line = sim.line(baud=115200, format="8N1").device(1, baud=19200).device("2-3", baud=9600)
    words = "--device", line.path, "--slaves", "1-3", "--format", "8N1", "--timeout", "300ms"
    assert set(scan(*words, "--baud", 19200, "--probe", "holding:0")) == {1}
    config = mbgate("scan", *words, "--all-rates", "--probe", "holding:0").stdout
    assert "baud = 9600\nformat = 8N1\nunits = 1-3\n\n[unit 1]\nbaud = 19200\n" in config
    master = start(config.replace(":502 ", ":0 ")).master()
    assert [master.read(0, unit=unit) for unit in (1, 2, 3, 1)] == [[1000], [2000], [3000], [1000]]
