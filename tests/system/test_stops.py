"""Stops by every way in, and the log of writes."""

import json
import os
import re
import select
import struct

from broker import Broker
from gateway import PATIENCE_S, mbgate, wait_for, write_pdu
from operating import exception_of
from peers import REFUSED, bus, listener, pty, receive, rtu, section
from plant import CFW09, WECC300, Plant, answer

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


def test_a_second_stop_is_not_taken_for_the_first_while_mqtt_is_crowded(start, tmp_path):
    (tmp_path / "drive.ini").write_text(DRIVE)
    with Broker(tmp_path) as broker, pty() as (device, path), pty() as (_, other):
        heard = broker.listen()
        config = bus(path, units=1) + bus(other, "other", units=2, max_wait="60s", timeout="60s")
        config += "".join(section(f"unit {unit}", profile="./drive.ini") for unit in (1, 2))
        master = start(listener() + config + broker.section("commands = yes")).master()
        heard.wait_latest("mbgate/state", "online")
        broker.publish_lines("mbgate/units/2/points/setpoint/set", "1\n" * 33)
        heard.wait("mbgate/units/2/result", 1)
        broker.publish("mbgate/units/1/commands/stop", "{}")
        assert receive(device, 8) == rtu(write_pdu(0, 0))
        master.send(write_pdu(0, 1))
        master.ask(write_pdu(0, 1), 99)  # the RUN is in the queue once this is answered
        broker.publish("mbgate/units/1/commands/stop", "{}")
        broker.publish("mbgate/units/2/points/setpoint/set", "1")
        heard.wait("mbgate/units/2/result", 2)
        for value, following in ((0, 1), (1, 0)):
            os.write(device, rtu(write_pdu(0, value)))
            assert receive(device, 8) == rtu(write_pdu(0, following))


def test_an_http_stop_finds_room_beside_writes_that_wait_for_a_silent_device(sim, start):
    plant = Plant(sim, start)
    plant.old.offline(CFW09)
    body = {"table": "holding", "address": 100, "values": [1]}
    writes = [plant.send("PUT", f"units/{CFW09}/registers", body) for _ in range(65)]
    refused = select.select([write.sock for write in writes], [], [], PATIENCE_S)[0]
    status, reply = answer(next(write for write in writes if write.sock in refused))
    assert (status, "too many" in reply["error"]) == (503, True)
    assert plant.command(WECC300, "stop")[0] == 200


def test_a_stop_in_a_write_only_word_is_sent_though_the_word_is_unknown(sim, start, tmp_path):
    profile = DRIVE.replace("bit = 0\naccess = read-write", "bit = 0\naccess = write-only")
    (tmp_path / "drive.ini").write_text(profile)
    unit = section("unit 20", bus="bus", profile="./drive.ini")
    plant = Plant(sim, start, timeout="300ms", extra=unit)
    assert plant.put(20, "pump", 1)[0] == 504
    plant.bus.device(20)
    plant.command(20, "pump_off")
    wait_for(lambda: plant.bus.get(20, "holding", 2) == 0)


def test_a_reload_that_ends_two_buses_logs_the_write_on_the_second(start):
    def config(first, second):
        buses = bus(first, "a", units=1) + bus(second, "b", units=2)
        return listener() + buses + section("gateway", log_writes="yes")

    with pty() as (a, first), pty() as (b, second):
        gateway = start(config(first, second))
        master = gateway.master()
        master.send(write_pdu(0, 1), 1)
        os.write(a, receive(a, 8))
        master.receive()
        master.send(write_pdu(0, 1), 2)
        receive(b, 8)
        assert gateway.reload(config(first + "x", second + "x"))
        gateway.wait_log(r"to unit 2 \(sent, and not confirmed")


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
