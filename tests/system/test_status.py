"""mbgate status, and the control socket's file and limits."""

import json
import re
import socket
import stat

import pytest
from gateway import PATIENCE_S, mbgate, read_pdu, wait_for
from operating import (LISTEN, bus_section, exception_of, fast_line, make_certificate, status_of,
                       tls_listener, tls_master)


@pytest.fixture
def control(tmp_path):
    return tmp_path / "c"


def bare(control):
    return f"[gateway]\ncontrol = {control}\nstatus_unit = 200\n" + LISTEN


def connect(control):
    client = socket.socket(socket.AF_UNIX)
    client.connect(str(control))
    client.settimeout(PATIENCE_S)
    return client


def test_buses_devices_and_masters(sim, start, control):
    units = "[unit 101]\nslave = 1\nname = Pumpe Süd\ncache = holding 0-9 1h\n[unit 3]\n"
    gateway = start(bare(control) + bus_section(fast_line(sim)) + units)
    master = gateway.master()
    for unit in (1, 101, 101, 2):
        master.read(0, unit=unit)
    address = "127.0.0.1:%d" % master.socket.getsockname()[1]

    status = status_of(control)
    (bus,) = status["buses"]
    assert (bus["name"], bus["state"], bus["queue"], bus["reason"]) == ("bus", "up", 0, None)
    assert (bus["counters"]["requests"], bus["counters"]["frames"]) == (4, 2)
    assert [(d["address"], d["units"], d["name"], d["state"]) for d in status["devices"]] == [
        (1, [1, 101], "Pumpe Süd", "online"),
        (2, [2], None, "online"),
        (3, [3], None, "unknown"),
    ]
    assert status["devices"][0]["counters"]["cache_hits"] == 2
    assert [(m["address"], m["listener"], m["requests"]) for m in status["masters"]] == [
        (address, "plant", 4)
    ]

    text = mbgate("status", "-c", gateway.config_path).stdout
    assert text.splitlines()[2] == "Nothing is wrong."
    assert re.search(r"bus:1 +1,101 +Pumpe Süd +online +3 +0 +\ds ago +[\d./]+ ms +2 \(67%\)", text)
    assert re.search(re.escape(address) + r" +plant +[\d.]+/s +\d+% +4 ", text)


def test_each_device_shows_its_timeout_and_its_rest_with_their_reasons(sim, start, control):
    line = fast_line(sim)
    line.fault(1, "late", delay="650ms")
    units = "[unit 2]\ntimeout = 2s\ninterval = 50ms\n[unit 3]\n"
    master = start(bare(control) + bus_section(line, timeout="learnt") + units).master()
    for unit in (1, 2):
        assert master.read(0, unit=unit) == [1000 * unit]

    fields = "timeout_ms", "timeout_reason", "rest_ms", "rest_reason"
    devices = status_of(control)["devices"]
    slow, configured, unasked = ([device[field] for field in fields] for device in devices)
    assert slow[0] == pytest.approx(1.5 * devices[0]["response_ms"]["max"], abs=1)
    assert slow[1:] == ["measured", 1000, "rhythm"]
    assert configured == [2000, "configured", 50, "interval"]
    assert unasked == [500, "unmeasured", 0, None]

    text = mbgate("status", "--control", control).stdout
    assert re.search(r"bus:1 +\d+ ms \(learnt from its replies\) +1000 ms \(its masters' ", text)
    assert re.search(r"bus:2 +2000 ms \(as configured\) +50 ms \(its configured interval\)", text)
    assert re.search(r"bus:3 +500 ms \(until a reply is measured\) +-\n", text)


@pytest.mark.parametrize("fault, reason", [("duplicate", "repeats"), ("needs-gap", "deafness")])
def test_a_rest_that_was_learnt_names_its_cause(sim, start, control, fault, reason):
    line = fast_line(sim)
    line.fault(1, fault, delay="40ms")
    master = start(bare(control) + bus_section(line, timeout="learnt")).master()

    def rests():
        for unit in (1, 2, 1):
            master.ask(read_pdu(0), unit)
        device = status_of(control)["devices"][0]
        return device["rest_reason"] == reason and device["rest_ms"] >= 25

    wait_for(rests, reason)


def test_the_busy_master_has_the_larger_share(sim, start, control):
    gateway = start(bare(control) + bus_section(sim.line(baud=115200, format="8N1").device(1)))
    busy, _ = gateway.master(), gateway.master()
    for _ in range(5):
        busy.read(0, 100)
    busy, idle = status_of(control)["masters"]
    assert busy["request_rate"] > idle["request_rate"] == 0
    assert 1 >= busy["line_share"] > idle["line_share"] == 0


def test_what_is_wrong_comes_first(sim, start, control, tmp_path):
    gateway = start(
        bare(control)
        + bus_section(fast_line(sim), timeout="20ms")
        + f"[bus lost]\ndevice = {tmp_path}/absent\nbaud = 9600\nformat = 8N1\nunits = 20\n"
        + "[unit 7]\nname = Fan\n[client local]\nfrom = 127.0.0.1\n"
    )
    master, stranger = gateway.master(), gateway.master(source="127.0.0.2")
    assert [exception_of(master.read, 0, unit=7) for _ in range(3)] == [0x0B] * 3
    assert exception_of(stranger.read, 0) == 0x01
    assert not gateway.reload("nonsense")

    result = mbgate("status", "--control", control)
    problems = result.stdout.split("\n\n")[1]
    assert result.returncode == 0
    assert "! the last reload failed" in problems
    assert f"! bus lost is down: {tmp_path}/absent: no such device" in problems
    assert "! device bus:7 (unit 7, Fan) has never answered" in problems
    assert re.search(r"! master 127.0.0.2:\d+ is refused", problems)
    assert re.search(r"bus:7 .* offline .* timeout \d", result.stdout)


def test_a_role_stays_text(start, control, tmp_path):
    make_certificate(tmp_path, "server")
    make_certificate(tmp_path, "client", role='<b>"\\\u009b31m\u202eé'.encode())
    gateway = start(bare(control) + tls_listener(tmp_path))
    tls_master(gateway).read(0, unit=200)
    assert status_of(control)["masters"][0]["role"] == '<b>"\\??31m???é'


def test_failures_have_their_own_exit_statuses(control, tmp_path):
    result = mbgate("status", "--control", control)
    assert result.returncode == 4 and "is mbgate running" in result.stderr
    path = tmp_path / "no-control.ini"
    path.write_text("[gateway]\nstatus_unit = 200\n" + LISTEN)
    result = mbgate("status", "-c", path)
    assert result.returncode == 4 and f"no gateway that runs {path}" in result.stderr
    assert mbgate("status", "--control", "x" * 200).returncode == 2
    assert mbgate("status", "--control", control, "-c", path).returncode == 2


def test_a_stale_socket_is_replaced_and_ours_removed(start, control):
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(str(control))
    gateway = start(bare(control))
    assert stat.S_IMODE(control.stat().st_mode) == 0o660
    assert status_of(control)["buses"] == []
    gateway.stop()
    assert not control.exists()


def test_a_live_socket_is_left_alone(start, control):
    gateway = start(bare(control))
    second = mbgate("run", "-c", gateway.config_path)
    assert second.returncode == 1 and "another program is listening" in second.stderr
    assert status_of(control)["buses"] == []


def test_another_kind_of_file_is_left_alone(control, tmp_path):
    control.write_text("precious")
    (tmp_path / "a.ini").write_text(bare(control))
    result = mbgate("run", "-c", tmp_path / "a.ini")
    assert result.returncode == 1 and "not a socket" in result.stderr
    assert control.read_text() == "precious"


def test_the_socket_follows_a_reload(start, control, tmp_path):
    gateway = start(bare(control))
    control.unlink()
    assert gateway.reload()
    assert status_of(control)["reloads"] == 1
    moved = tmp_path / "d"
    assert not gateway.reload(bare(moved) + f"[http]\nbind = 127.0.0.1:0\ntoken_file = {moved}x\n")
    assert control.exists() and not moved.exists()
    assert gateway.reload(bare(moved))
    assert status_of(moved)["failed_reloads"] == 1 and not control.exists()
    assert gateway.reload("[gateway]\nstatus_unit = 200\n" + LISTEN)
    assert not moved.exists()


@pytest.mark.parametrize("line", [b"\xff\n", b"[]\n", b'{"command":1}\n', b"x" * 600])
def test_nonsense_is_refused(start, control, line):
    start(bare(control))
    with connect(control) as client:
        client.sendall(line)
        assert "does not understand" in json.loads(client.recv(1000))["error"]


def test_clients_are_limited(start, control):
    start(bare(control))
    clients = [connect(control) for _ in range(16)]
    result = mbgate("status", "--control", control)
    assert result.returncode == 4 and "too many clients" in result.stderr
    clients.pop().close()
    wait_for(lambda: mbgate("status", "--control", control).returncode == 0)


def test_a_serial_listener_whose_port_is_down_is_a_problem(start, control, tmp_path):
    gateway = start(bare(control) + f"[listen hmi]\ndevice = {tmp_path}/absent\n")
    gateway.wait_log("cannot open")
    listeners = status_of(control)["listeners"]
    assert [(each["name"], each["state"]) for each in listeners] == [
        ("plant", "up"),
        ("hmi", "down"),
    ]
    assert "! listener hmi is down" in mbgate("status", "--control", control).stdout


def test_one_hosts_fault_does_not_hide_anothers(start, control):
    gateway = start(bare(control))
    for host in range(1, 21):
        master = gateway.master(source=f"127.0.0.{host}")
        for _ in range(3):
            assert master.ask(read_pdu(0), unit=9) == b"\x83\x0a"
    hosts = re.findall(r"master 127\.0\.0\.(\d+):\d+ .* is not mapped", gateway.log())
    assert hosts == [str(host) for host in range(1, 17)]
    assert status_of(control)["faults"]["unmapped"] == 60
