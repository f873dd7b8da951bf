"""What users may rely on in the built mbgate, as one fact to a line.

To freeze a release, copy conf/*.ini and conf/profiles/ to tests/releases/VERSION/, and run:

    MBGATE_BUILD=build python3 tests/system/interface.py tests/releases/VERSION [SOURCE-TREE]
"""

import http.client
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from broker import Broker
from gateway import MBGATE, PATIENCE_S, ROOT, Gateway, mbgate, read_pdu, wait_for
from plant import PLAIN, Plant
from simulator import Simulator

SECTIONS = ["gateway", "listen a", "bus a", "unit 1", "client a", "http", "mqtt"]
PROFILE_SECTIONS = ["device", "point a", "parameter a", "command a"]
ENTITY_KEYS = ["unique_id", "state_topic"]
VALUES = """
[unit 21]
bus = bus
slave = 1
profile = weg-wecc300
poll = 1s
owner = everyone
on_owner_lost = stop
owner_timeout = 1h
[unit 100]
profile = eastron-sdm630
poll = 1s
map = * from 0
max_age = 5s
map = frequency from 21:speed
[client everyone]
from = 127.0.0.1
"""
REQUESTS = [
    ("GET", "units", None),
    ("GET", "units/1", None),
    ("GET", "units/4", None),
    ("GET", "units/1/points", None),
    ("GET", "units/1/points/speed_reference", None),
    ("PUT", "units/1/points/speed_reference", {"value": 30}),
    ("POST", "units/1/commands/stop", None),
    ("GET", "units/10/registers?table=holding&address=0&count=2", None),
    ("PUT", "units/10/registers", {"table": "holding", "address": 0, "values": [1]}),
    ("GET", "units/2/loopback", None),
    ("GET", "units/99", None),
    ("GET", "traffic?from=0&unit=10", None),
    ("GET", "status", None),
]


def flags():
    """Each that a command's help names, and that its parser does not call unknown."""
    for command in re.findall(r"^  (\w+) ", mbgate("--help").stdout, re.MULTILINE):
        yield f"command {command}"
        text = mbgate(command, "--help").stdout
        for flag in set(re.findall(r"(?<![\w-])(--[a-z][a-z-]+|-[A-Za-z])\b", text)):
            # A flag with a value swallows one of these. The other keeps the command from running.
            result = mbgate(command, flag, "--nonsense", "--nonsense")
            if not re.search(rf"(unknown|unrecognized) \w+ \W?{flag}\b", result.stderr):
                yield f"flag {command} {flag}"


def keys(directory, tree):
    """Each that an option table names, in each section that does not call it unknown."""
    tables = "".join(path.read_text() for path in (tree / "src").rglob("options.c"))
    names = set(re.findall(r'\{"(\w+)",\s+&option_', tables))
    path = directory / "keys.ini"
    for section in SECTIONS + PROFILE_SECTIONS:
        path.write_text(f"[{section}]\n" + "".join(f"{name} = ?\n" for name in names))
        load = ["check", "-c"] if section in SECTIONS else ["read", "--list", "--profile"]
        unknown = re.findall(r"(\w+) = \?: unknown key", mbgate(*load, path).stderr)
        assert unknown, section
        yield from (f"key [{section.split()[0]}] {name}" for name in names - set(unknown))


def stored_files(release):
    """What the release's own files mean."""
    for path in release.glob("*.ini"):
        result = mbgate("check", "-c", path)
        assert (result.returncode, result.stderr) == (0, ""), path
        given = set(re.findall(r"^(\w+) *=", path.read_text(), re.MULTILINE))
        section = ""
        for line in result.stdout.replace(str(release), ".").splitlines():
            section = line if line.startswith("[") else section
            key = line.partition(" = ")[0]
            # A unit's other settings may come from a built-in profile, which can be corrected.
            own = not section.startswith("[unit") or key in ("bus", "slave", "name", "profile")
            if " -> " in line:
                yield f"file {path.name} {' '.join(line.split())}"
            elif key in given and own:
                yield f"file {path.name} {section} {line}"
    for path in release.glob("profiles/*.ini"):
        for kind, profile in (("file", path), ("built-in", path.stem)):
            listing = json_of("read", "--list", "--json", "--profile", profile)
            for group in ("points", "commands"):
                yield from (f"{kind} {path.stem} {group} {item['name']}" for item in listing[group])
            yield from fields("json read --list ", listing)


def json_of(*arguments):
    result = mbgate(*arguments)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def fields(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from fields(f"{prefix}[]", item)
    elif isinstance(value, dict) and not prefix.endswith(".faults"):
        for name, item in value.items():
            yield f"{prefix}.{name}"
            yield from fields(f"{prefix}.{name}", item)


def page(plant, path):
    connection = http.client.HTTPConnection("127.0.0.1", plant.port, timeout=PATIENCE_S)
    connection.request("GET", path, headers={"Authorization": f"Bearer {plant.token}"})
    response = connection.getresponse()
    text = response.read().decode()
    connection.close()
    assert response.status == 200, path
    return text


def routes(plant):
    plant.gateway.master().ask(read_pdu(0), 99)  # so that a master and a fault are listed
    for method, path, body in REQUESTS:
        status, answer = plant.ask(method, path, body)
        yield f"route {method} /api/{path} {status}"
        yield from fields(f"json {method} /api/{path} ", answer)
    yield from fields("json GET /healthz ", json.loads(page(plant, "/healthz")))
    assert "<html" in page(plant, "/")
    metrics = page(plant, "/metrics")
    for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", metrics, re.MULTILINE):
        yield f"metric {name} {kind}"
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", metrics, re.MULTILINE):
        yield from (f"label {name} {label}" for label in re.findall(r'(\w+)="', labels))
    yield from (f"cause {cause}" for cause in re.findall(r'cause="(\w+)"', metrics))


def printed_json(plant, control):
    host = ["--json", "--host", f"127.0.0.1:{plant.gateway.port('plant')}"]
    raw, named = [*host, "--unit", PLAIN, "holding", 0], [*host, "--profile", "weg-wecc300"]
    yield from fields("json read ", json_of("read", *raw))
    yield from fields("json read --profile ", json_of("read", *named))
    yield from fields("json write ", json_of("write", *raw, 1))
    yield from fields("json write --profile ", json_of("write", *named, "stop"))
    yield from fields("json scan ", json_of("scan", *host, "--slaves", PLAIN))
    yield from fields("json status ", json_of("status", "--json", "--control", control))
    command = [MBGATE, "monitor", "--json", "--count", "1", "--control", control]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as monitor:
        master = plant.gateway.master()
        wait_for(lambda: master.read(0, unit=PLAIN) and monitor.poll() is not None)
        yield from fields("json monitor ", json.load(monitor.stdout))


def messages(heard):
    """Topics, the fields of their JSON, and what Home Assistant knows an entity by."""
    heard.wait("mbgate/units/21/points/speed")
    heard.wait("homeassistant/sensor/mbgate_100/frequency/config")
    heard.wait("mbgate/units/100/points/frequency")
    for topic, payload, _ in heard.messages():
        if re.search(r"/units/(21/|100/points/frequency$)|mbgate/state|mbgate_21/", topic):
            yield f"topic {topic}"
            if topic.endswith("/config"):
                entity = json.loads(payload)
                yield from (f"entity {topic} {key}={entity.get(key)}" for key in ENTITY_KEYS)


def collect(release, sim, start, tree=ROOT):
    control = sim.directory / "control"
    with Broker(sim.directory) as broker:
        heard = broker.listen()
        extra = f"[gateway]\ncontrol = {control}\n" + broker.section("discovery = yes") + VALUES
        plant = Plant(sim, start, extra=extra)
        return {
            *flags(),
            *keys(sim.directory, tree),
            *stored_files(release),
            *routes(plant),
            *printed_json(plant, control),
            *messages(heard),
        }


def freeze(release, tree=ROOT):
    gateways = []
    with tempfile.TemporaryDirectory() as directory, Simulator(Path(directory)) as sim:

        def start(config):
            gateways.append(Gateway(directory, config))
            return gateways[-1]

        try:
            facts = collect(release, sim, start, tree)
        finally:
            for gateway in gateways:
                gateway.stop()
    (release / "interface.txt").write_text("".join(f"{fact}\n" for fact in sorted(facts)))


if __name__ == "__main__":
    freeze(*(Path(argument).resolve() for argument in sys.argv[1:]))
