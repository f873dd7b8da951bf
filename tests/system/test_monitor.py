"""mbgate monitor, its capture, and frames in the debug log."""

import json
import re
import signal
import subprocess
import time

import pytest
from gateway import MBGATE, PATIENCE_S, mbgate, read_pdu
from operating import LISTEN, bus_section, exception_of, fast_line


@pytest.fixture
def head(tmp_path):
    return f"{LISTEN}[gateway]\ncontrol = {tmp_path}/c\n"


@pytest.fixture
def monitor(tmp_path):
    """Starts monitors, each of which is watching when it is returned."""
    processes = []

    def start_monitor(*arguments):
        command = [MBGATE, "monitor", "--control", tmp_path / "c", *map(str, arguments)]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        assert b"watching" in processes[-1].stderr.readline()
        return processes[-1]

    yield start_monitor
    for process in processes:
        process.kill()
        process.wait()


def output_of(process):
    output, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0, errors
    return output


def traces_of(process):
    return [json.loads(line) for line in output_of(process).splitlines()]


def tshark(path, *fields):
    command = ["tshark", "-n", "-r", path, "-T", "fields", *[f"-e{field}" for field in fields]]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in output.splitlines()]


def test_lines_come_at_once_and_match_the_debug_log(sim, start, head, monitor):
    gateway = start(head + "log_level = debug\n" + bus_section(fast_line(sim), "11-13 as 1-3"))
    watcher, master = monitor(), gateway.master()
    master.read(5, 2, unit=12)
    request, reply = (watcher.stdout.readline().decode() for _ in range(2))
    who = "for 127.0.0.1:%d" % master.socket.getsockname()[1]
    start_of_line = r"\d\d:\d\d:\d\d\.\d{6} bus:2 \(unit 12\) "
    assert re.match(start_of_line + "> request read holding 5-6, .*" + who, request)
    assert re.match(start_of_line + "< reply   holding = 2005 2006, .*" + who, reply)
    for line in request, reply:
        assert "debug: " + line.split(" ", 1)[1] in gateway.log()
    watcher.send_signal(signal.SIGINT)
    assert output_of(watcher) == b""


def test_json_and_filters(sim, start, head, monitor):
    a, b = fast_line(sim, "a"), fast_line(sim, "b")
    gateway = start(head + bus_section(a) + bus_section(b, "11-13 as 1-3"))
    by_bus = monitor("--json", "--bus", "b", "--count", 4)
    by_unit = monitor("--json", "--unit", 12, "--count", 2)
    master = gateway.master()
    for unit in (2, 11, 12):
        master.read(0, unit=unit)
    assert [trace["unit"] for trace in traces_of(by_bus)] == [11, 11, 12, 12]
    request, reply = traces_of(by_unit)
    assert (request["bus"], request["address"], request["kind"]) == ("b", 2, "request")
    assert bytes.fromhex(request["bytes"]) == b.frames("request")[-1].data
    assert (reply["kind"], reply["pdu"], reply["error"]) == ("reply", "030207D0", False)
    assert abs(reply["time_us"] / 1e6 - time.time()) < 600


def test_wireshark_decodes_the_capture(sim, start, head, monitor, tmp_path):
    a, b = fast_line(sim, "a"), fast_line(sim, "b")
    gateway = start(head + bus_section(a) + bus_section(b, "11-13 as 1-3"))
    to_file = monitor("--pcap", tmp_path / "a.pcap", "--count", 7)
    to_pipe = monitor("--pcap", "-", "--count", 7)
    master = gateway.master()
    master.read(5, 2, unit=2)
    master.write(7, 99, unit=11)
    a.fault(3, "exception", code=4)
    assert exception_of(master.read, 0, unit=3) == 4
    a.send(b"\xff\xfe")
    assert b"junk    2 bytes: FFFE" in output_of(to_file)
    assert output_of(to_pipe)[:24] == (tmp_path / "a.pcap").read_bytes()[:24]

    fields = "ip.dst mbtcp.unit_id modbus.func_code modbus.request_frame _ws.expert _ws.col.Info"
    fields += " modbus.regval_uint16 udp.payload"
    *frames, junk = tshark(tmp_path / "a.pcap", *fields.split())
    assert [frame[:5] + [frame[5].split(":")[0].strip()] for frame in frames] == [
        ["198.18.0.1", "2", "3", "", "", "Query"],
        ["192.0.2.1", "2", "3", "1", "", "Response"],
        ["198.18.0.2", "1", "6", "", "", "Query"],
        ["192.0.2.1", "1", "6", "3", "", "Response"],
        ["198.18.0.1", "3", "3", "", "", "Query"],
        ["192.0.2.1", "3", "3", "", "", "Response"],
    ]
    assert frames[1][6] == "2005,2006"
    assert "Exception" in frames[5][5]
    assert junk[7] == "fffe"


def test_a_timeout_and_a_late_reply_are_marked(sim, start, head, monitor):
    line = fast_line(sim)
    gateway = start(head + bus_section(line, timeout="20ms") + "retries = 0\nlate_window = 1m\n")
    watcher = monitor("--json", "--count", 3)
    gateway.master().ask(read_pdu(0), unit=9)
    line.send(bytes.fromhex("0903020000") + b"\x59\x85")
    assert [(trace["kind"], trace["error"]) for trace in traces_of(watcher)] == [
        ("request", False),
        ("timeout", True),
        ("late", True),
    ]


def test_a_slow_reader_is_told_exactly_what_it_lost(sim, start, head, monitor):
    line = sim.line(protocol="tcp").device(1, delay="0us")
    gateway = start(head + f"[bus net]\nconnect = {line.endpoint}\nunits = 1\ntimeout = 10s\n")
    watcher, master = monitor("--json"), gateway.master()
    watcher.send_signal(signal.SIGSTOP)
    for _ in range(1000):
        master.read(0, 125)
    watcher.send_signal(signal.SIGCONT)
    seen = lost = 0
    while seen + lost < 2000:
        trace = json.loads(watcher.stdout.readline())
        seen += "kind" in trace
        lost += trace.get("lost", 0)
    assert lost > 0 and seen + lost == 2000
    master.read(77)
    assert json.loads(watcher.stdout.readline())["summary"] == "read holding 77"


def test_it_outlives_a_reload_but_not_the_gateway(sim, start, head, monitor):
    a, b = fast_line(sim, "a"), fast_line(sim, "b")
    gateway = start(head + bus_section(a))
    watcher = monitor("--bus", "a")
    assert gateway.reload(head + bus_section(b, "11") + bus_section(a))
    gateway.master().read(0)
    assert b"a:1 > request" in watcher.stdout.readline()
    gateway.stop()
    assert watcher.wait(PATIENCE_S) == 4


def test_bad_options(sim, start, head, tmp_path):
    start(head + bus_section(fast_line(sim)))
    for options, status, cause in [
        (["--bus", "other"], 2, "no bus of that name"),
        (["--unit", "99"], 2, "leads to no bus"),
        (["--unit", "256"], 2, "0 to 255"),
        (["--count", "0"], 2, "from 1"),
        (["--pcap", tmp_path / "absent/a.pcap"], 1, "cannot create"),
    ]:
        result = mbgate("monitor", "--control", tmp_path / "c", *options)
        assert result.returncode == status and cause in result.stderr
