"""Polls and virtual units in the running program. Their timing is in tests/simulation/points/."""

import re
import struct
import subprocess
import urllib.request

import pytest
from gateway import ModbusException, mbgate, wait_for
from operating import LISTEN, bus_section, exception_of, fast_line, status_of
from plant import PLAIN, TOKEN, WECC300, Plant

METER, SUNSPEC = 11, 240
AS_SUNSPEC = f"[unit {SUNSPEC}]\nprofile = sunspec-meter\nmax_age = 2s\nmap = * from unit {METER}\n"
BLOCK = """
[point total]
address = 0
type = float32
unit = W
[point limit]
address = 2
range = 0 to 100
"""


def scrape(plant):
    request = urllib.request.Request(
        f"http://127.0.0.1:{plant.port}/metrics", headers={"Authorization": f"Bearer {TOKEN}"}
    )
    with urllib.request.urlopen(request) as response:
        return response.read().decode()


def sample(plant, name, unit, point):
    found = re.search(rf'mbgate_point_{name}{{unit="{unit}",point="{point}"}} (.*)', scrape(plant))
    return found and found[1]


def try_read(master, *arguments):
    try:
        return master.read(*arguments)
    except ModbusException:
        return None


def test_a_scrape_has_fresh_values_only_and_sends_nothing(sim, start):
    plant = Plant(sim, start, extra=f"[unit {WECC300}]\npoll = 1h\n")
    assert "feeds its watchdog" in plant.gateway.log()
    wait_for(lambda: plant.get("status")["polls"][0]["rounds"])
    assert sample(plant, "value", WECC300, "speed") == "0"
    frames = len(plant.bus.frames())
    age = float(sample(plant, "age_seconds", WECC300, "speed"))
    assert 0 < age < float(sample(plant, "age_seconds", WECC300, "speed"))
    check = subprocess.run(["promtool", "check", "metrics"], input=scrape(plant), text=True)
    assert check.returncode == 0
    assert len(plant.bus.frames()) == frames

    assert plant.gateway.reload(plant.config + f"[unit {WECC300}]\npoll = 300ms speed\n")
    wait_for(lambda: len(plant.get(f"units/{WECC300}/points/speed/history")["samples"]) > 1)
    assert plant.ask("GET", f"units/{WECC300}/points/current/history")[0] == 404
    plant.bus.offline(WECC300)
    wait_for(lambda: "mbgate_point_value{" not in scrape(plant))
    assert f'mbgate_poll_fresh_points{{unit="{WECC300}",period="0.3"}} 0' in scrape(plant)
    assert plant.get(f"units/{WECC300}/points/speed/history")["samples"][-1][1] is None


def test_history_is_no_more_public_than_its_point(sim, start):
    rule = f"[client web]\nlisten = http\nunits = {PLAIN}\n"
    plant = Plant(sim, start, extra=f"[unit {WECC300}]\npoll = 1h\n{rule}")
    wait_for(lambda: plant.get("status")["polls"][0]["fresh"])
    assert plant.ask("GET", f"units/{WECC300}/points/speed/history")[0] == 403


def test_an_sdm630_is_served_as_sunspec_until_it_dies(sim, start, tmp_path):
    line = fast_line(sim).device(METER, "eastron-sdm630")
    config = f"[gateway]\ncontrol = control\n{LISTEN}{bus_section(line, '1-247', '500ms')}"
    config += f"[unit {METER}]\nprofile = eastron-sdm630\n{AS_SUNSPEC}"
    gateway = start(config)
    assert "warning" not in gateway.log()
    master = gateway.master()
    model = wait_for(lambda: try_read(master, 40070, 107, SUNSPEC))
    assert master.read(40000, 4, SUNSPEC) == [0x5375, 0x6E53, 1, 66]
    assert model[:2] == [203, 105]
    volts = model[8] * 10 ** struct.unpack("h", struct.pack("H", model[15]))[0]
    assert 220 < volts < 240
    assert gateway.reload() and master.read(40070, 107, SUNSPEC)
    assert exception_of(master.read, 50000, 2, SUNSPEC) == 2
    gateway.wait_log("virtual unit 240 refused holding 50000-50001")
    assert exception_of(master.write, 40088, 0, SUNSPEC) == 2

    line.offline(METER)
    wait_for(lambda: not try_read(master, 40088, 1, SUNSPEC))
    assert exception_of(master.read, 40070, 107, SUNSPEC) == 0x0B
    assert status_of(tmp_path / "control")["virtual_units"][0]["failed_reads"] >= 2
    text = mbgate("status", "--control", tmp_path / "control").stdout
    assert re.search(rf"! virtual unit 240 lacks \d+ .*: power needs {METER}:power", text)
    assert re.search(rf"unit {METER} +0.666s", text)
    line.online(METER)
    wait_for(lambda: try_read(master, 40070, 107, SUNSPEC))


def test_a_virtual_unit_by_name_and_with_silence(sim, start, tmp_path):
    (tmp_path / "block.ini").write_text(BLOCK)
    extra = (
        "[unit 100]\nprofile = ./block.ini\nmax_age = 1h\npoll = 100ms\n"
        "map = total from 2.5 * 2\nmap = limit from writes\n"
        "[listen quiet]\nbind = 127.0.0.1:0\non_failure = silence\ndefault_unit = 100\n"
    )
    plant = Plant(sim, start, extra=extra)
    assert plant.values(100) == {"total": 5, "limit": None}
    assert plant.get("units/100")["virtual"]
    quiet = plant.gateway.master("quiet")
    quiet.send(bytes([3, 0, 2, 0, 1]), 255)
    assert quiet.read(0, 2, 255) == [0x40A0, 0]  # the first answer that comes

    assert plant.put(100, "limit", 101)[0] == plant.put(100, "total", 1)[0] == 400
    assert plant.put(100, "limit", 40) == (200, {"ok": True})
    assert quiet.read(2, 1, 100) == [40]
    quiet.write(2, 41, 100)
    wait_for(lambda: sample(plant, "value", 100, "limit") == "41")


def test_a_block_needs_no_profile_and_shows_its_map(sim, start):
    extra = (
        f"[unit 100]\nmax_age = 600ms\nmap = holding 12 from online {PLAIN}\n"
        f"map = holding 10-11 from {PLAIN}:input 7 else 9\nmap = holding 20 from writes keep\n"
        f"map = discrete 3-12 from {PLAIN}:coil 5\n"
    )
    plant = Plant(sim, start, extra=extra)
    plant.bus.set(PLAIN, "input", 7, 70, 80)
    plant.bus.set(PLAIN, "coil", 5, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1)
    master = plant.gateway.master()
    wait_for(lambda: master.read(10, 3, 100) == [70, 80, 1])
    wait_for(lambda: master.ask(bytes([2, 0, 3, 0, 10]), 100) == bytes([2, 2, 1, 2]))
    master.write(20, 5, 100)
    assert exception_of(master.write, 10, 5, 100) == 2
    place = ["--host", f"127.0.0.1:{plant.gateway.port('plant')}", "--unit", 100]
    assert "a virtual unit passes no write on" in mbgate("write", *place, "holding", 10, 5).stderr
    assert plant.values(100)["holding_11"] == 80
    assert plant.get("status")["polls"][0]["fresh"] == 2
    row = {"table": "holding", "address": 20, "count": 1, "point": None}
    row |= {"source": "from writes keep", "writable": True}
    assert plant.get("units/100")["map"][-1] == row

    printed = mbgate("check", "--short", "-c", plant.gateway.config_path).stdout
    assert re.search(rf"holding 10-11 +read-only +from {PLAIN}:input 7-8 else 9\n", printed)
    assert "What comes from a device cannot be written" in printed
    plant.bus.offline(PLAIN)
    wait_for(lambda: master.read(10, 3, 100) == [9, 9, 0])
    assert master.read(20, 1, 100) == [5]


VIRTUAL = "[unit 100]\nprofile = ./block.ini\nmax_age = 5s\n"
REST = "map = * from 0\n"
RAW = "[unit 2]\nname = plain\n[unit 100]\nmax_age = 5s\nmap = "
MQTT = "[mqtt]\nconnect = 127.0.0.1:1883\n"


@pytest.mark.parametrize(
    "text, complaint",
    [
        ("[unit 2]\npoll = 1s", "needs a profile"),
        ("[unit 1]\npoll = 1s powr", "no point powr; did you mean power?"),
        ("[unit 1]\npoll = 1ms", "10ms"),
        ("[unit 1]\nmax_age = 1s", "for a virtual unit"),
        ("[unit 100]\nprofile = ./block.ini\n" + REST, "needs max_age"),
        (VIRTUAL + REST + "timeout = 1s", "has no bus"),
        (VIRTUAL + "map = total from 1", "limit has no map, default or no_value"),
        (VIRTUAL + "map = total = 1", "expected POINT from SOURCE"),
        (VIRTUAL + "map = total from 1:power + * 2", 'UNIT:POINT or (, at "* 2"'),
        (VIRTUAL + f"map = total from {'(' * 17}1{')' * 17}", "at most 16 deep"),
        (VIRTUAL + "map = total from 1" + "+1" * 64, "at most 128"),
        (VIRTUAL + "map = total from 1 / (1 - 1)", "divides by zero"),
        (VIRTUAL + "map = limit from -1", "limit cannot hold this"),
        (VIRTUAL + "map = total from 2:power", "unit 2 has no profile"),
        (VIRTUAL + "map = total from 1\nmap = total from 2", "already mapped on line"),
        (
            VIRTUAL + "map = total from 100:limit\nmap = limit from 100:total + 1",
            "cycle: 100:total -> 100:limit -> 100:total",
        ),
        (VIRTUAL + REST + "map = total from 1:voltage", "warning: total is in W, but 1:voltage"),
        (
            VIRTUAL + REST + "map = total from 3:speed * 2\n[unit 3]\nprofile = weg-wecc300",
            "warning: [unit 3]: unit 3 is polled for a virtual unit, which feeds its watchdog",
        ),
        (RAW + "total from 1:power", "needs a profile"),
        (RAW + "holding 0-1 from 2:input 5\nmap = holding 1 from 0", "already mapped on line"),
        (RAW + "holding 0-81 from 1:input 0", "at most 80 of these in one reply"),
        (RAW + "holding 0-2 from 1:input 0", "only even addresses and counts"),
        (RAW + "holding 0-9 from 2:input 0-8", "copies 9 addresses to 10"),
        (RAW + "holding 0-9 from 2:input 65530", "past address 65535"),
        (RAW + "holding 0 from 2:coil 0", "bits are copied only to bits"),
        (RAW + "holding 0-65535 from 0", "a block has at most"),
        (RAW + "holding 0-1 from 1:power", "fills one address"),
        (RAW + "holding 0 from 100:holding 1", "unit 100 leads to no device"),
        (RAW + "holding 0 from online 250", "unit 250 leads to no device"),
        (RAW + "holding 0 from 2:input 0 else 65536", "holding_0 cannot hold this"),
        (RAW + "holding 0 from 2:input 0 else 1:power", "must be a constant"),
        (RAW + "holding 0 from 2:input 0 else", "expected a value after else"),
        (RAW + "holding 0 from writes always", "expected writes, or writes keep"),
        (VIRTUAL + "map = holding 0 from 2:input 0", "drop the profile"),
        (VIRTUAL + "map = limit from 2:input 0", "copied only to addresses"),
        (
            RAW + "holding 0 from online 3\n[unit 3]\nprofile = weg-wecc300",
            "warning: [unit 3]: unit 3 is polled for a virtual unit, which feeds its watchdog",
        ),
        (
            RAW + f"baud_rate from 1:baud_rate\n{REST}profile = eastron-sdm630",
            "warning: baud_rate comes from another unit, so it cannot be written here",
        ),
        (MQTT + "prefix = a/+", "cannot hold +"),
        (MQTT + "password_file = x", "needs username"),
        (MQTT + "[listen mqtt]\nbind = 127.0.0.1:503", "reserved"),
        (MQTT + "commands = yes\n[client all]", "warning: commands = yes: all will be refused"),
        ("[client home]\nlisten = mqtt", "no listener mqtt"),
    ],
)
def test_check_names_the_mistake(tmp_path, text, complaint):
    result = check(tmp_path, text)
    assert complaint in result.stderr
    assert result.returncode == (0 if "warning" in complaint else 3)


def check(directory, text):
    (directory / "block.ini").write_text(BLOCK)
    (directory / "a.ini").write_text(
        f"{LISTEN}[bus b]\ndevice = none\n[unit 1]\nprofile = eastron-sdm630\n{text}\n"
    )
    return mbgate("check", "-c", directory / "a.ini")


def test_check_shows_what_is_polled_and_why_not_to_worry(tmp_path):
    result = check(
        tmp_path,
        f"poll = 1 s voltage, current\n{VIRTUAL}{REST}map = total from 1:power-1:power_l1\n"
        "[listen mqtt]\nbind = 127.0.0.1:503\n[client plc]\nlisten = mqtt\n"
        "[unit 3]\nprofile = weg-wecc300\npoll = 5s\nowner = plc\non_owner_lost = stop",
    )
    assert (result.returncode, result.stderr) == (0, "")
    for line in ["poll = 1s voltage, current", "poll = 1666ms power, power_l1", "poll = 5s"]:
        assert f"\n{line}\n" in result.stdout
    assert "unit 100     -> a virtual unit" in result.stdout
