"""MQTT, against a real mosquitto."""

import contextlib
import datetime
import json
import re
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest
from broker import Broker
from gateway import MBGATE, mbgate, wait_for
from operating import LISTEN, bus_section, fast_line, status_of
from peers import cpu_seconds, receive, resident_kb, small_quarantine
from simulator import CLOCK_REGISTER

PROFILE = f"""
[device]
title = Pump "Süd" {{{{ 1 }}}}
[point level]
address = 0
scale = 0.1
unit = bar
access = read-write
range = 0 to 500
[point energy]
address = 1
unit = kWh
[point fault]
address = 2
bit = 0
show = alarm
[point tag]
address = 3
type = text
length = 2
[point clock]
address = {CLOCK_REGISTER}
type = uint64
[command fill]
set = level
[command start]
write = holding 9 1
"""
UNIT = "mbgate/units/1/"
BASE = "[gateway]\ncontrol = control\n" + LISTEN


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def line(sim, tmp_path):
    (tmp_path / "pump.ini").write_text(PROFILE)
    return fast_line(sim)


def plant(line, poll="200ms", timeout="10s"):
    unit = f'[unit 1]\nname = 3" \\ Süd\nprofile = ./pump.ini\npoll = {poll}\n'
    return BASE + bus_section(line, timeout=timeout) + unit


def result_of(broker, heard, topic, payload, *flags):
    count = len(heard.payloads(UNIT + "result"))
    broker.publish(UNIT + topic, payload, *flags)
    return json.loads(heard.wait(UNIT + "result", count + 1)[count])


def test_values_and_states_follow_the_device_and_the_gateway(line, broker, start):
    line.set(1, "holding", 0, 123, 7, 1, 0x222B, 0x0A23)
    heard = broker.listen()
    gateway = start(plant(line, timeout="300ms") + broker.section())
    for point, value in {"level": "12.3", "energy": "7", "fault": "1", "tag": '"+?#'}.items():
        assert heard.wait(UNIT + "points/" + point, 2)[-1] == value
    heard.wait_latest(UNIT + "state", "online")
    assert broker.listen().retained().keys() == {"listening", "mbgate/state", UNIT + "state"}

    line.offline(1)
    heard.wait_latest(UNIT + "state", "offline")
    count = len(heard.payloads(UNIT + "points/level"))
    gateway.wait_log("is offline")
    assert len(heard.payloads(UNIT + "points/level")) == count
    line.online(1)
    heard.wait_latest(UNIT + "state", "online")

    gateway.stop()
    heard.wait_latest("mbgate/state", "offline")
    assert heard.payloads(UNIT + "state")[-1] == "offline"


def test_the_will_tells_of_a_gateway_that_died(line, broker, start):
    heard = broker.listen()
    gateway = start(plant(line) + broker.section("prefix = site/ä b"))
    heard.wait_latest("site/ä b/state", "online")
    gateway.process.kill()
    gateway.process.wait()
    gateway.process.returncode = 0  # as it was meant to end
    heard.wait_latest("site/ä b/state", "offline")
    assert broker.listen().retained()["site/ä b/state"] == "offline"


def test_the_library_is_loaded_only_when_configured(line, broker, start):
    gateway = start(plant(line))
    maps = Path(f"/proc/{gateway.process.pid}/maps")
    assert "libmosquitto" not in maps.read_text()
    heard = broker.listen()
    assert gateway.reload(plant(line) + broker.section())
    heard.wait(UNIT + "points/level")
    assert "libmosquitto" in maps.read_text()

    assert gateway.reload(plant(line, "100ms") + broker.section())
    assert not gateway.reload(plant(line) + broker.section("username = a\npassword_file = none"))
    assert gateway.reload(plant(line) + broker.section("commands = yes"))
    assert heard.wait("mbgate/state", 3) == ["online", "offline", "online"]
    assert gateway.reload(plant(line))
    heard.wait_latest("mbgate/state", "offline")


def test_writes_run_once_and_each_has_a_result(line, broker, start):
    heard = broker.listen()
    broker.publish(UNIT + "commands/start", "{}", "-r")
    start(plant(line, "1h") + broker.section("commands = yes"))
    assert "retained" in json.loads(heard.wait(UNIT + "result")[0])["error"]
    for topic, payload, flags, error in [
        ("commands/start", "{}", ["-r"], "retained"),
        ("commands/start", "", ["-r"], "retained"),  # which clears it
        ("points/level/set", "501", [], "from 0 to 500"),
        ("points/level/set", "", [], "must be the value"),
        ("points/level/set", "1\0", [], "must be text"),
        ("points/level/set", "1" * 2000, [], "at most 1024"),
        ("points/level/set", '\udcff"\n', [], "must be a number"),
        ("points/energy/set", "1", [], "read-only"),
        ('points/"/set', "1", [], "no such point"),
        ("commands/fill", "[1]", [], "JSON object"),
        ("commands/fill", "{}", [], "takes exactly"),
    ]:
        result = result_of(broker, heard, topic, payload, *flags)
        assert not result["ok"] and error in result["error"]
    assert line.stats()["writes"] == 0

    result = result_of(broker, heard, "points/level/set", "4.5\n")
    assert result == {"point": "level", "payload": "4.5", "ok": True}
    assert line.get(1, "holding", 0) == 45
    assert result_of(broker, heard, "commands/fill", '{"level": 6}')["ok"]
    assert result_of(broker, heard, "commands/start", "")["ok"]
    assert (line.get(1, "holding", 0), line.get(1, "holding", 9)) == (60, 1)
    assert line.stats()["writes"] == 3


def test_a_flood_of_writes_keeps_its_order_and_its_limit(line, sim, broker, start):
    heard = broker.listen()
    gateway = start(plant(line, "1h") + broker.section("commands = yes"))
    heard.wait_latest("mbgate/state", "online")
    with sim.frozen():
        command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-l", "-t"]
        values = "".join(f"{value}\n" for value in range(100))
        subprocess.run([*command, UNIT + "points/level/set"], input=values.encode(), check=True)
        gateway.wait_log("too many writes", 100 - 32)
    heard.wait(UNIT + "result", 100)
    writes = [frame.data for frame in line.frames("request") if frame.data[1] == 6]
    assert [int.from_bytes(data[4:6], "big") for data in writes] == list(range(0, 320, 10))


def test_only_a_rule_that_names_mqtt_admits_it(line, broker, start):
    heard = broker.listen()
    config = plant(line) + broker.section("commands = yes") + "[client all]\n"
    gateway = start(config)
    heard.wait(UNIT + "points/level")
    assert "access rules" in result_of(broker, heard, "points/level/set", "1")["error"]
    assert gateway.reload(config + "[client home]\nlisten = mqtt\nwritable = holding 0\n")
    assert result_of(broker, heard, "points/level/set", "1")["ok"]
    assert "writable" in result_of(broker, heard, "commands/start", "")["error"]
    assert "never used" not in gateway.log()


def test_discovery_announces_again_and_withdraws(line, broker, start):
    heard = broker.listen()
    gateway = start(plant(line, "1500ms") + broker.section("discovery = yes"))
    topic = "homeassistant/{}sensor/mbgate_1/{}/config".format
    energy = json.loads(heard.wait(topic("", "energy"))[0])
    assert energy.pop("origin")["name"] == "mbgate"
    assert energy == {
        "name": "energy",
        "unique_id": "mbgate_1_energy",
        "state_topic": UNIT + "points/energy",
        "expire_after": 5,
        "availability": [{"topic": "mbgate/state"}, {"topic": UNIT + "state"}],
        "availability_mode": "all",
        "device": {"identifiers": ["mbgate_1"], "name": '3" \\ Süd', "model": 'Pump "Süd" {{ 1 }}'},
        "unit_of_measurement": "kWh",
        "device_class": "energy",
        "state_class": "total_increasing",
        "suggested_display_precision": 0,
    }
    fault = json.loads(heard.wait(topic("binary_", "fault"))[0])
    assert (fault["payload_on"], fault["device_class"]) == ("1", "problem")
    assert "suggested_display_precision" not in heard.wait(topic("", "tag"))[0]

    broker.publish("homeassistant/status", "online")
    heard.wait(topic("", "energy"), 2)
    assert gateway.reload(plant(line, "1s level") + broker.section("discovery = yes"))
    heard.wait(topic("", "level"), 3)
    announced = [each for each in broker.listen().retained() if each.endswith("config")]
    assert announced == [topic("", "level")]


def test_tls_and_a_password(line, tmp_path, certificates, start):
    passwords = tmp_path / "passwords"
    passwords.write_text("gate:sé same\n")
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    certificate, key = certificates.files("renewed")
    settings = (
        f"password_file {passwords}\ncafile {certificates.ca}\ncertfile {certificate}\n"
        f"keyfile {key}\nrequire_certificate true"
    )
    login = "username = gate\npassword_file = password\n"
    own = "certificate = {}\nkey = {}\n".format(*certificates.files("operator"))
    with Broker(tmp_path, settings) as broker:
        heard = broker.listen()
        (tmp_path / "password").write_text("wrong\n")
        gateway = start(plant(line) + broker.section(login))
        gateway.wait_log("mqtt: cannot connect")
        foreign = certificates.directory / "foreign-ca.pem"
        assert gateway.reload(plant(line) + broker.section(f"{login}{own}server_ca = {foreign}"))
        gateway.wait_log("mqtt: cannot connect.*certificate verify failed")
        good = f"{login}{own}server_ca = {certificates.ca}\ncommands = yes"
        assert gateway.reload(plant(line) + broker.section(good))
        gateway.wait_log("mqtt: cannot connect.*refused the login")
        assert "! MQTT broker" in mbgate("status", "--control", tmp_path / "control").stdout
        assert heard.payloads("mbgate/state") == []

        (tmp_path / "password").write_bytes("\ufeffsé same\r\n".encode())
        assert gateway.reload()
        heard.wait(UNIT + "points/level", 3)
        assert result_of(broker, heard, "points/level/set", "1")["ok"]
        assert "same" not in gateway.log()


def test_a_certificate_for_another_host_is_refused(line, tmp_path, certificates, start):
    settings = "allow_anonymous true\ncertfile {}\nkeyfile {}"
    with Broker(tmp_path, settings.format(*certificates.files("elsewhere"))) as broker:
        gateway = start(plant(line) + broker.section(f"server_ca = {certificates.ca}"))
        gateway.wait_log("mqtt: cannot connect.*host name verification failed")


def test_a_broker_that_never_speaks_holds_up_no_stop(line, certificates, start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        keys = f"connect = 127.0.0.1:{server.getsockname()[1]}\nserver_ca = {certificates.ca}\n"
        gateway = start(plant(line) + "[mqtt]\n" + keys)
        with server.accept()[0] as connection:
            assert connection.recv(1) == b"\x16"  # a TLS handshake
            assert gateway.master().read(0) == [1000]
            before = cpu_seconds(gateway.process)
            time.sleep(0.3)
            assert cpu_seconds(gateway.process) - before < 0.05  # The handshake must not spin.
            gateway.stop()


def test_a_broker_without_mqtt_5_gets_3_1_1(line, start):
    versions = []

    def serve(server):
        while 4 not in versions:
            connection, _ = server.accept()
            length = receive(connection.fileno(), 2)[1]
            versions.append(receive(connection.fileno(), length)[6])
            connection.sendall(bytes([0x20, 2, 0, versions[-1] != 4]))
            with connection, contextlib.suppress(ConnectionResetError):
                while connection.recv(4096):
                    pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=[server], daemon=True).start()
        gateway = start(plant(line) + f"[mqtt]\nconnect = 127.0.0.1:{server.getsockname()[1]}\n")
        gateway.wait_log("mqtt: connected")
    assert versions == [5, 4] and "cannot connect" not in gateway.log()


def test_after_a_reconnect_nothing_old_is_published(line, broker, start):
    gateway = start(plant(line, "100ms") + broker.section())
    gateway.wait_log("mqtt: connected")
    broker.stop()
    gateway.wait_log("mqtt: cannot connect.*refused")
    assert gateway.master().read(0) == [1000]
    gateway.process.send_signal(signal.SIGSTOP)  # so that the listener is there first
    broker.start()
    heard = broker.listen()
    rounds_before = len(line.frames("reply"))
    gateway.process.send_signal(signal.SIGCONT)
    first_us = int(heard.wait(UNIT + "points/clock", 3)[0])
    assert first_us >= line.frames("request")[rounds_before - 1].start_us
    assert heard.payloads(UNIT + "state")[-1] == heard.payloads("mbgate/state")[-1] == "online"


def test_a_frozen_broker_holds_up_nothing_and_gets_no_backlog(line, broker, start, tmp_path):
    points = "".join(f"[point p{number}]\naddress = {100 + number}\n" for number in range(120))
    (tmp_path / "pump.ini").write_text(PROFILE + points)
    heard = broker.listen()
    gateway = start(plant(line, "50ms") + broker.section(), env=small_quarantine())
    heard.wait(UNIT + "points/clock")

    def dropped():
        return status_of(tmp_path / "control")["mqtt"]["dropped"]

    broker.process.send_signal(signal.SIGSTOP)
    before = dropped()
    wait_for(lambda: dropped() > before + 1500)
    held_at_us, kb = time.monotonic_ns() // 1000, resident_kb(gateway.process)
    assert gateway.master().read(0) == [1000]
    wait_for(lambda: dropped() > before + 5000)
    assert resident_kb(gateway.process) < kb + 2048
    thawed_at_us = time.monotonic_ns() // 1000
    broker.process.send_signal(signal.SIGCONT)
    wait_for(lambda: int(heard.payloads(UNIT + "points/clock")[-1]) > thawed_at_us)
    clocks = map(int, heard.payloads(UNIT + "points/clock"))
    assert len([at for at in clocks if held_at_us < at < thawed_at_us]) <= 2
    assert not re.search("mqtt: (lost|cannot)", gateway.log())


def test_a_late_broker_gets_the_present_values(line, broker, start):
    broker.stop()
    gateway = start(plant(line, "15m") + broker.section("json = yes\non_change = 1h"))
    wait_for(lambda: status_of(gateway.directory / "control")["polls"][0]["rounds"])
    gateway.process.send_signal(signal.SIGSTOP)  # so that the listener is there first
    read_by = time.time()
    broker.start()
    heard = broker.listen()
    gateway.process.send_signal(signal.SIGCONT)
    assert heard.wait(UNIT + "points/level") == ["100"]
    stamp = json.loads(heard.wait(UNIT + "json")[0])["time"]
    assert read_by - 20 < datetime.datetime.fromisoformat(stamp).timestamp() < read_by


def test_json_has_each_round_and_on_change_only_news(line, broker, start):
    line.set(1, "holding", 0, 123, 7, 1, 0x225C, 0x0A23)
    heard = broker.listen()
    config = plant(line, "50ms level, fault, tag") + "poll = 100ms energy\n"
    gateway = start(config + broker.section("json = yes\non_change = 1h\ndiscovery = yes"))
    rounds = [json.loads(each)["points"] for each in heard.wait(UNIT + "json", 6)]
    assert {"level": 12.3, "fault": 1, "tag": '"\\?#'} in rounds and {"energy": 7} in rounds
    announced = heard.wait("homeassistant/sensor/mbgate_1/level/config")[0]
    assert json.loads(announced)["expire_after"] == 3601

    assert gateway.reload(config + broker.section("json = yes\non_change = 1h"))
    heard.wait("mbgate/state", 3)
    line.set(1, "holding", 0, 124)
    heard.wait_latest(UNIT + "points/level", "12.4")
    heard.wait(UNIT + "json", len(heard.payloads(UNIT + "json")) + 6)
    count = len(heard.payloads(UNIT + "points/level"))
    heard.wait(UNIT + "json", len(heard.payloads(UNIT + "json")) + 6)
    assert len(heard.payloads(UNIT + "points/level")) == count
    assert gateway.reload(config + broker.section("on_change = 100ms"))
    heard.wait(UNIT + "points/level", count + 3)


def test_a_broker_that_retains_nothing_and_takes_only_short_packets(line, tmp_path, start):
    settings = "allow_anonymous true\nretain_available false\nmax_packet_size 200"
    with Broker(tmp_path, settings) as broker:
        heard = broker.listen(retains=False)
        gateway = start(plant(line, "50ms") + broker.section("discovery = yes"))
        gateway.wait_log("retains nothing")
        gateway.wait_log("at most 200 bytes.*homeassistant/sensor/mbgate_1/level/config")
        heard.wait(UNIT + "points/level", 3)
        assert heard.payloads(UNIT + "state")[-1] == heard.payloads("mbgate/state")[-1] == "online"
        assert not re.search("mqtt: (lost|cannot)", gateway.log())


def test_gateways_with_one_host_name_do_not_oust_each_other(broker, start):
    def client_ids():
        return re.findall(r" as (mbgate\w+)", (broker.directory / "mosquitto.log").read_text())

    config = LISTEN + "[bus a]\nconnect = 127.0.0.1:1\n" + broker.section()
    first = start(config)
    first.wait_log("mqtt: connected")
    start(config).wait_log("mqtt: connected")
    assert len(set(client_ids())) == 2
    start(command=[MBGATE, "run", "-c", first.config_path])  # as a clone of the machine would
    first.wait_log("mqtt: connected", 2)
    assert len(client_ids()) == 4 and len(set(client_ids())) == 3
