"""Stops by every way in, and the log of writes."""

import json
import os
import re
import struct

from broker import Broker
from gateway import mbgate, wait_for, write_pdu
from operating import exception_of
from peers import REFUSED, bus, listener, pty, receive, rtu, section
from plant import WECC300, Plant

DRIVE = """
[point word]
address = 0
access = read-write
[point setpoint]
address = 1
access = read-write
[point pump]
address = 2
bit = 0
access = read-write
[command run]
motor = start
set = word 1
[command stop]
motor = stop
set = word 0
[command pump_off]
motor = stop
set = pump 0
"""


def test_a_virtual_unit_takes_its_stop_commands(sim, start, tmp_path):
    (tmp_path / "drive.ini").write_text(DRIVE)
    maps = [f"{point} from writes" for point in ("word", "setpoint", "pump")]
    unit = section("unit 100", profile="./drive.ini", max_age="1h", map=maps)
    plant = Plant(sim, start, extra=unit)
    master = plant.gateway.master()
    assert plant.command(100, "run")[0] == 200 and master.read(0, unit=100) == [1]
    assert plant.command(100, "stop")[0] == 200 and master.read(0, unit=100) == [0]
    assert plant.put(100, "pump", 1)[0] == 200 and master.read(2, unit=100) == [1]
    assert plant.command(100, "pump_off")[0] == 200 and master.read(2, unit=100) == [0]


def test_a_stop_as_a_points_value_finds_room_behind_forty_setpoints(start, tmp_path):
    (tmp_path / "drive.ini").write_text(DRIVE)
    with Broker(tmp_path) as broker, pty() as (device, path):
        heard = broker.listen()
        unit = section("unit 1", profile="./drive.ini")
        start(listener() + bus(path) + unit + broker.section("commands = yes"))
        heard.wait_latest("mbgate/state", "online")
        lines = "".join(f"{value}\n" for value in range(40))
        broker.publish_lines("mbgate/units/1/points/setpoint/set", lines)
        heard.wait("mbgate/units/1/result", 8)
        broker.publish("mbgate/units/1/points/word/set", "0")
        for pdu in [*(write_pdu(1, value) for value in range(32)), write_pdu(0, 0)]:
            assert receive(device, 8) == rtu(pdu)
            os.write(device, rtu(pdu))
        result = json.loads(heard.wait("mbgate/units/1/result", 41)[-1])
        assert (result["point"], result["ok"]) == ("word", True)


def test_check_warns_of_a_unit_that_would_miss_a_broadcast(tmp_path):
    def warnings(**keys):
        config = listener() + bus("/dev/line", broadcast="yes", **keys)
        (tmp_path / "site.ini").write_text(config + section("unit 2", write_function=16))
        result = mbgate("check", "-c", tmp_path / "site.ini")
        assert result.returncode == 0
        return result.stderr

    assert "will miss a broadcast of function 5 or 6" in warnings()
    assert warnings(write_function=16) == ""


def test_check_does_not_claim_a_polarity_that_is_left_to_the_board(tmp_path):
    def printed(**keys):
        (tmp_path / "site.ini").write_text(listener() + bus("/dev/line", **keys))
        return mbgate("check", "-c", tmp_path / "site.ini").stdout

    assert "; direction_polarity is not given, and stays as" in printed(direction="kernel")
    assert "\ndirection_polarity = high" in printed(direction="kernel", direction_polarity="high")
    assert "\ndirection_polarity = high" in printed(direction="rts")


def test_the_log_of_writes_says_who_wrote_what(sim, start):
    rules = section("client viewer", from_="127.0.0.2", access="read-only") + "[client plc]\n"
    plant = Plant(sim, start, extra=section("gateway", log_writes="yes") + rules)
    gateway = plant.gateway
    for _ in range(3):  # It connects anew each time.
        gateway.master().write(682, 0x17, WECC300)
    assert exception_of(gateway.master(source="127.0.0.2").write, 682, 1, WECC300) == REFUSED
    assert plant.command(WECC300, "stop")[0] == 200
    gateway.master().write(682, 0x17, WECC300)
    gateway.master().ask(struct.pack(">BHHB123H", 16, 0, 123, 246, *[65535] * 123), 10)
    gateway.master().ask(write_pdu(0, 1), 99)

    gateway.wait_log("to unit 99")
    lines = [re.sub(r":\d{4,5}\b", "", line) for line in re.findall("write by (.*)", gateway.log())]
    run = "127.0.0.1, client plc, on plant to unit 1 (done): holding 682 = 23"
    assert lines == [
        run,
        "127.0.0.2, client viewer, on plant to unit 1 "
        "(refused: its [client] section has access = read-only): holding 682 = 1",
        run + " [repeated 2 times]",
        "127.0.0.1, client plc, on http to unit 1 (done): holding 682 = 22",
        run,
        "127.0.0.1, client plc, on plant to unit 10 (done): holding 0-122 =" + " 65535" * 123,
        "127.0.0.1, client plc, on plant to unit 99 "
        "(not sent: exception 10 (gateway path unavailable)): holding 0 = 1",
    ]


def test_a_reload_turns_the_log_of_writes_on_and_off(sim, start):
    config = listener() + bus(sim.line("bus").device(1))
    gateway = start(config)
    master = gateway.master()
    master.write(0, 1)
    assert gateway.reload(config + section("gateway", log_writes="yes"))
    for value in (2, 2):
        master.write(0, value)
    assert gateway.reload(config)
    master.write(0, 3)
    wait_for(lambda: "repeated" in gateway.log())
    assert re.findall(r"holding 0 = .*", gateway.log()) == [
        "holding 0 = 2",
        "holding 0 = 2 [repeated 1 time]",
    ]
