"""docs/recipes.md: each test takes its configuration and its commands from the page."""

import hashlib
import http.client
import json
import re
import ssl
import struct

import pytest
from gateway import PATIENCE_S, ModbusException, mbgate, wait_for
from manual import Reader, block, blocks, section
from test_import_sunspec import END, common, model, words

PAGE = "recipes.md"


@pytest.fixture
def reader(tmp_path, start):
    """Its gateway stands for the service. The network 192.168.1 becomes 127.0.0."""
    with Reader(tmp_path, start) as reader:
        reader.file = file = tmp_path / "mbgate.ini"
        port, com_port, https_port = (reader.free_port() for _ in range(3))
        reader.replacements = {
            "sudo ": "",
            "sudo mbgate reload": f"mbgate reload -c {file}",
            "sudo mbgate setup": f"mbgate setup -c {file}",
            "mbgate read": f"mbgate read --port {port}",
            "/etc/mbgate": tmp_path,
            "/dev/ttyUSB": tmp_path / "usb",
            "$HOME": tmp_path,
            "0.0.0.0": "127.0.0.1",
            "192.168.1.2": "127.0.0.1",
            "192.168.1.20": "127.0.0.20",
            "192.168.1.21": "127.0.0.21",
            ":502": f":{port}",
            "port: 502": f"port: {port}",
            "4001": com_port,
            "8443": https_port,
        }
        installed = "[gateway]\nstatus_unit = 250\n[listen main]\nbind = 127.0.0.1:502\n"
        file.write_text(reader.local(installed))
        reader.serve(file)
        yield reader


def enter(reader, configuration):
    reader.file.write_text(reader.confined(configuration))
    checked = mbgate("check", "--short", "-c", reader.file)
    assert (checked.returncode, checked.stderr) == (0, "")
    return checked.stdout


def meters(sim, name):
    return sim.line(name, baud=9600, format="8N1").device("1-2", "eastron-sdm630")


def as_float(registers):
    return struct.unpack(">f", struct.pack(">2H", *registers))[0]


def test_a_second_bus(reader, sim):
    text = section(PAGE, "Add a second bus")
    sim.line("usb0", baud=19200, format="8E1").device(1)
    meters(sim, "usb1")
    reader.replacements["--slaves 1-9"] = "--slaves 1-2"  # Silent addresses take seconds.
    configuration = block(text, "ini")
    enter(reader, configuration.partition("[bus meters]")[0])
    assert reader.gateway.reload()
    plc = reader.gateway.master()
    assert plc.read(5) == [1005]

    reader.session(block(text, "console", "scan"))
    enter(reader, configuration)
    reader.session(block(text, "console", "reload"))
    assert plc.read(5) == [1005]


def test_an_inverter_for_home_assistant_and_evcc(reader, sim):
    text = section(PAGE, "Share an inverter between Home Assistant and evcc")
    power = model(113, 60, {20: words(struct.pack(">f", 4200))}, blank=0)
    image = words(b"SunS") + common(length=65) + power + END
    inverter = sim.line("inverter", protocol="tcp").device(1, registers="40000-40199")
    for at in range(0, len(image), 20):
        inverter.set(1, "holding", 40000 + at, *image[at:at + 20])
    reader.replacements["192.168.1.50:502"] = inverter.endpoint
    reader.replacements["--slaves 1-3"] = "--slaves 1"  # Silent addresses take seconds.
    reader.session(block(text, "console", "scan"))
    inverter.reset()
    enter(reader, block(text, "ini"))
    reader.session(block(text, "console", "reload"))

    def connect(entries, source):
        assert int(entries["port"]) == reader.gateway.port()
        return reader.gateway.master(host=entries["host"], source=reader.local(source))

    sensor, meter = (
        dict(re.findall(r"(\w+): +(\S+)", reader.confined(body)))
        for _, body in blocks(text, "yaml")
    )
    home_assistant, evcc = connect(sensor, "192.168.1.20"), connect(meter, "192.168.1.21")
    assert (sensor["input_type"], sensor["data_type"]) == ("holding", "float32")
    unit = int(sensor["device_address"])
    assert as_float(home_assistant.read(int(sensor["address"]), 2, unit)) == 4200
    assert evcc.read(40000, 125, int(meter["id"])) == image[:125]
    evcc.write(40190, 7, int(meter["id"]))
    with pytest.raises(ModbusException, match="0x01"):
        home_assistant.write(40190, 8, unit)
    assert inverter.get(1, "holding", 40190) == 7
    assert inverter.stats()["opens"] == 1


def test_a_block_for_a_plc(reader, sim):
    text = section(PAGE, "Give a PLC one block")
    line = meters(sim, "usb0")
    enter(reader, block(text, "ini"))
    reader.session(block(text, "console"), is_patient=True)
    plc = reader.gateway.master()
    power = line.get(1, "input", 52, 2)
    wait_for(lambda: plc.read(0, 6, unit=100) == [*power, *power, 1, 1])
    line.offline(2)
    wait_for(lambda: plc.read(0, 6, unit=100) == [*power, 0, 0, 1, 0])


def test_the_console_from_another_pc(reader, sim):
    if "without" in mbgate("--version").stdout:
        pytest.skip("built without HTTP or TLS")
    text = section(PAGE, "Open the console from another PC")
    line = sim.line("usb0").device(1)
    rules = f"[bus line]\ndevice = {line.path}\nunits = 1\n[client plc]\nfrom = 127.0.0.1\n"
    reader.file.write_text(reader.file.read_text() + rules)
    printed = reader.session(block(text, "console"))
    host, port = re.search(r"https://(\S+):(\d+)/", printed).groups()
    context = ssl.create_default_context(cafile=reader.directory / "console.crt")

    def status(path, token, method="GET", body=None):
        pc = http.client.HTTPSConnection(
            host, int(port), timeout=PATIENCE_S, context=context, source_address=("127.0.0.30", 0)
        )
        pc.request(method, path, body and json.dumps(body), {"Authorization": f"Bearer {token}"})
        assert hashlib.sha256(pc.sock.getpeercert(True)).digest().hex(":").upper() in printed
        return pc.getresponse().status

    setup_token = re.search(r"^  (\w{32})$", printed, re.M)[1]
    view_token = reader.script(block(text, "sh")).strip()
    assert status("/", "") == 200 and status("/api/status", "") == 401
    assert status("/api/config/file", setup_token) == 200
    assert status("/api/config/file", view_token) == 403

    register = "/api/units/1/registers?table=holding&address=0&count=1"
    assert status(register, view_token) == 403
    reader.file.write_text(block(text, "ini") + reader.file.read_text())
    reader.run("sudo mbgate reload")
    assert status(register, view_token) == 200

    new_token = reader.script(block(section("security.md", "The three tokens"), "sh")).split()[0]
    assert [status("/api/config/file", each) for each in (setup_token, new_token)] == [401, 200]


def test_a_virtual_com_port(reader, sim):
    text = section(PAGE, "Make a virtual COM port")
    meters(sim, "usb0")
    enter(reader, block(text, "ini"))
    reader.script(block(text, "sh", "reload"))
    socat = reader.spawn("exec " + block(text, "sh", "socat"))
    try:
        wait_for((reader.directory / "ttyMB").exists, "socat's port")
        for _ in range(2):  # The port outlasts a program that closes it.
            reader.session(block(text, "console"))
            assert as_float(reader.gateway.master("main").read(0, 2, function=4)) == 230
    finally:
        socat.terminate()
        socat.communicate()
