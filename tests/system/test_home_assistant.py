"""What Home Assistant is told, through a real mosquitto."""

import json
import re

import pytest
from broker import Broker
from gateway import ROOT, mbgate, wait_for
from operating import LISTEN, bus_section, fast_line

UNIT = "mbgate/units/1/"
CONTROLS = "discovery = yes\ncommands = yes\n"
# The keys that Home Assistant's schemas take, of those that matter here. It drops others unseen.
COMMON = {"name", "unique_id", "availability", "availability_mode", "device", "origin"}
WRITES = {"command_topic", "command_template"}
NUMERIC = {"unit_of_measurement", "device_class"}
KEYS = {
    "sensor": NUMERIC
    | {"state_topic", "expire_after", "state_class", "suggested_display_precision"}
    | {"value_template"},
    "binary_sensor": {"state_topic", "expire_after", "payload_on", "payload_off", "device_class"},
    "button": WRITES | {"payload_press"},
    "number": WRITES | NUMERIC | {"state_topic", "min", "max", "step", "mode"},
    "select": WRITES | {"state_topic", "options", "value_template"},
    "switch": WRITES | {"state_topic", "payload_on", "payload_off"},
    "text": WRITES | {"state_topic", "max"},
}


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def site(sim, tmp_path):
    """Returns a configuration whose unit 1 has this profile. Unit 255 is announced last."""
    line = fast_line(sim)
    (tmp_path / "last.ini").write_text("[point last]\naddress = 0\n")

    def configure(profile, poll="poll = 15m"):
        (tmp_path / "own.ini").write_text(profile)
        last = "[unit 255]\nprofile = ./last.ini\nmap = * from 0\nmax_age = 1h\npoll = 15m\n"
        return f"{LISTEN}{bus_section(line)}{last}[unit 1]\nprofile = ./own.ini\n{poll}\n"

    configure.line = line
    return configure


def points(*descriptions):
    """Each is a name, and then keys, with commas between them."""
    return "".join(
        "[point {}]\naddress = {}\n".format(name, 10 + address) + "\n".join([*keys, ""])
        for address, (name, *keys) in enumerate(each.split(", ") for each in descriptions)
    )


def entities(heard, count=1, unit=1, prefix="homeassistant"):
    """Waits for the end of that many rounds of announcements, and checks each payload."""
    heard.wait(f"{prefix}/sensor/mbgate_255/last/config", count)
    found = {}
    for topic, payload, _ in heard.messages():
        if match := re.fullmatch(rf"{prefix}/(\w+)/mbgate_{unit}/([\w-]+)/config", topic):
            found["/".join(match.groups())] = payload and check(match[1], json.loads(payload))
    return {name: entity for name, entity in found.items() if entity}


def check(component, entity):
    assert COMMON <= entity.keys() <= COMMON | KEYS[component] | {"entity_category"}
    if component.endswith("sensor"):
        assert entity["state_topic"] and entity.get("entity_category") != "config"
    else:
        assert entity["command_topic"]
    if component == "number":
        assert entity["min"] <= entity["max"] and entity["step"] >= 0.001
    if component == "sensor" and "value_template" in entity:
        assert not entity.keys() & (NUMERIC | {"state_class", "suggested_display_precision"})
    return entity


def test_classes_are_given_or_safely_guessed(site, broker, start):
    cases = {
        "daily_yield, unit = kWh, type = int16": ("energy", "total_increasing"),
        "energy_net, unit = kWh, type = int16": ("energy", "total"),
        "energy_l1, unit = GJ": ("energy", "total_increasing"),
        "cabinet_energy, unit = kWh": ("energy", None),
        "stored_energy, unit = kWh": ("energy", None),
        "yield_yesterday, unit = kWh": ("energy", None),
        "energy_today, unit = kWh, type = int16": ("energy", None),
        "charge, unit = kWh, state_class = measurement": ("energy_storage", "measurement"),
        "reserve, unit = Wh, device_class = energy_storage": ("energy_storage", "measurement"),
        "reactive_import, unit = kvarh": ("reactive_energy", "total_increasing"),
        "apparent_energy, unit = kVAh": (None, "total_increasing"),
        "power, unit = MW": ("power", "measurement"),
        "water_total, unit = m³": ("water", "total_increasing"),
        "main, unit = m³, device_class = gas, state_class = total": ("gas", "total"),
        "plain, unit = V, device_class = none, state_class = none": (None, None),
        "door, bit = 0, device_class = Door": ("door", None),
    }
    heard = broker.listen()
    gateway = start(site(points(*cases)) + broker.section("discovery = yes"))
    classes = [(e.get("device_class"), e.get("state_class")) for e in entities(heard).values()]
    assert dict(zip(cases, classes)) == cases
    assert re.search(r"no statistics.*4 in all.*cabinet_energy of unit 1", gateway.log())


@pytest.mark.parametrize(
    "keys, error",
    [
        ("unit = kWh, device_class = enrgy", "did you mean energy"),
        ("unit = kVAh, device_class = energy", "only with one of these units: mWh Wh"),
        ("unit = W, device_class = power, state_class = total", "state_class = measurement"),
        ("bit = 0, device_class = energy", "must be battery, "),
        ("bit = 0, state_class = total", "only a number"),
        ("type = text, length = 1, device_class = power", "a text has no class"),
        ("category = setting", "none, diagnostic or config"),
    ],
)
def test_classes_that_would_be_refused_are_errors(tmp_path, keys, error):
    (tmp_path / "own.ini").write_text(points("a, " + keys))
    config = tmp_path / "mbgate.ini"
    config.write_text(LISTEN + "[bus a]\nconnect = 127.0.0.1:1\n[unit 1]\nprofile = ./own.ini\n")
    result = mbgate("check", "-c", config)
    assert result.returncode != 0 and re.search(r"own.ini:\d+: .*" + error, result.stderr)


def test_what_can_be_written_is_a_control(site, broker, start):
    writable = "access = read-write"
    profile = points(
        f"level, {writable}, scale = 0.1, unit = bar, range = 0.05 to 9, show = slider",
        f'mode, {writable}, category = config, scale = 0.5, value = 0 none, value = 3 a "b" }}}}',
        "lamp, access = write-only, bit = 2",
        f"tag, {writable}, type = text, length = 1",
    )
    profile += "[command flush]\nwrite = holding 1 7\n[command fill]\nset = level\n"
    profile += "[command both]\nset = level\nset = mode\n"
    heard = broker.listen()
    start(site(profile) + broker.section(CONTROLS + "discovery_prefix = my/home"))
    found = entities(heard, prefix="my/home")
    assert found.keys() == {
        *("button/flush", "number/fill", "number/level", "select/mode", "switch/lamp"),
        *("text/tag", "sensor/level", "sensor/mode", "sensor/tag"),
    }
    level, mode = found["number/level"], found["select/mode"]
    assert [level[key] for key in ("min", "max", "step", "mode")] == [0.1, 9, 0.1, "slider"]
    assert level["command_topic"] == level["state_topic"] + "/set" == UNIT + "points/level/set"
    assert found["number/fill"]["command_template"] == "{{ {'level': value} | tojson }}"
    assert "state_topic" not in found["switch/lamp"]
    assert (mode["options"], mode["entity_category"]) == (["(none)", 'a "b" }}'], "config")
    template = r'{{ {"0":"none","1.5":"a \"b\" }}"}.get(value, value) }}'
    assert found["sensor/mode"]["value_template"] == template

    broker.publish(mode["command_topic"], mode["options"][1])
    broker.publish(found["button/flush"]["command_topic"], "PRESS")
    assert all(json.loads(result)["ok"] for result in heard.wait(UNIT + "result", 2))
    assert (site.line.get(1, "holding", 11), site.line.get(1, "holding", 1)) == (3, 7)


def test_no_way_to_start_is_announced_without_consent(site, broker, start):
    profile = points(
        "word, access = read-write, value = 0 off, value = 1 on",
        "speed, access = read-write",
        "jog, access = read-write, bit = 0, motor = start",
        "enable, access = read-write, bit = 0",
    )
    profile += """
        [point halt]\naddress = 10\nbit = 4\naccess = read-write\nmotor = stop
        [point beside_jog]\naddress = 12\nbit = 1\naccess = read-write
        [point around_jog]\naddress = 11\ntype = uint32\naccess = read-write
        [command run]\nmotor = start\nset = speed\nset = word on
        [command arm]\nmotor = start\nwrite = holding 20 1\nset = enable
        [command stop]\nmotor = stop\nset = word off\nset = jog 0
        [command unmarked]\nwrite = holding 10 1
        [command any]\nset = word
        [command nudge]\nset = jog 1
        [command other]\nwrite = holding 10 2
    """
    safe = {"button/stop", "button/other", "number/speed", "switch/beside_jog"}
    starts = {"select/word", "switch/jog", "switch/halt", "number/around_jog", "number/run"}
    starts |= {"button/unmarked", "select/any", "button/nudge", "switch/arm", "switch/enable"}
    heard = broker.listen()
    config = site(profile, poll="") + broker.section(CONTROLS)
    gateway = start(config + "announce_start = yes")
    assert entities(heard).keys() == safe | starts
    assert gateway.reload(config)
    wait_for(lambda: entities(heard, 2).keys() == safe | {"button/halt"})
    assert entities(heard)["button/halt"]["payload_press"] == "1"


def test_the_built_in_profiles(site, broker, start):
    names = sorted(path.stem for path in (ROOT / "conf/profiles").glob("*.ini"))
    units = {name: 10 + index for index, name in enumerate(names)}
    config = site(points("a")) + broker.section(CONTROLS)
    config += "".join(f"[unit {units[name]}]\nprofile = {name}\npoll = 1h\n" for name in names)
    heard = broker.listen()
    start(config)
    found = {name: entities(heard, unit=units[name]) for name in names}
    assert all(found.values())
    assert {name for name in found["yaskawa-a1000"] if "sensor" not in name} == {
        "button/stop",
        "number/speed_reference",
    }
    assert "number/set_cos_phi" in found["solar-mailbox"]
    assert "switch/output_0" not in found["remote-io-6x6"]
    drive = found["weg-wecc300"]
    assert not drive.keys() & {"button/run", "number/control", "switch/reset_bit"}
    assert [drive["number/speed_reference"][key] for key in ("min", "max")] == [0, 65535]
    assert drive["button/stop"]["availability"] == [{"topic": "mbgate/state"}]
    assert len([e for n, e in drive.items() if "sensor" in n and "entity_category" not in e]) == 10


def test_values_follow_announcements_and_a_restart_of_home_assistant(site, broker, start):
    heard = broker.listen()
    start(site(points("a")) + broker.section("discovery = yes"))
    heard.wait("mbgate/state", 2)  # The second comes when Home Assistant has had time to subscribe.

    def after_the_last(topic):
        topics = [each for each, _, _ in heard.messages()][::-1]
        return topics[: topics.index(topic)]

    wait_for(lambda: {UNIT + "points/a", UNIT + "state"} <= {*after_the_last("mbgate/state")})
    broker.publish("homeassistant/status", "online")
    heard.wait("homeassistant/status")
    again = {"mbgate/state", UNIT + "state", UNIT + "points/a"}
    wait_for(lambda: again <= {*after_the_last("homeassistant/status")})
    assert len(site.line.frames("request")) == 1


def test_what_is_gone_after_a_restart_is_withdrawn(site, broker, start):
    heard = broker.listen()
    gateway = start(site(points("kept", "dropped", "changed")) + broker.section("discovery = yes"))
    assert len(entities(heard)) == 3
    gateway.stop()
    ours = heard.payloads("homeassistant/sensor/mbgate_1/kept/config")[0]
    foreign = {
        "homeassistant/sensor/mbgate-2f2_1/kept/config": ours,
        "homeassistant/switch/mbgate_2/users_own/config": '{"name": "mine"}',
    }
    for topic, payload in {"homeassistant/sensor/mbgate_9/kept/config": ours, **foreign}.items():
        broker.publish(topic, payload, "-r")

    start(site(points("kept", "changed, bit = 0")) + broker.section("discovery = yes"))
    wait_for(lambda: entities(heard, 2).keys() == {"sensor/kept", "binary_sensor/changed"})
    heard.wait_latest("homeassistant/sensor/mbgate_9/kept/config", "")
    assert all(heard.payloads(topic) == [payload] for topic, payload in foreign.items())
    assert "" not in heard.payloads("homeassistant/sensor/mbgate_1/kept/config")

    broker.publish("homeassistant/sensor/mbgate_1/kept/config", "", "-r")
    assert heard.wait("homeassistant/sensor/mbgate_1/kept/config", 4)[-1] == ours
