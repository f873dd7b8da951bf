"""mbgate import --sunspec, on devices that are laid out here register by register."""

import configparser
import struct

import pytest
from gateway import mbgate

END = [0xFFFF, 0]


def words(data):
    return list(struct.unpack(f">{len(data) // 2}H", data))


def model(number, length, values, blank=0xFFFF):
    body = [blank] * length
    for offset, value in values.items():
        value = value if isinstance(value, list) else [value & 0xFFFF]
        body[offset:offset + len(value)] = value
    return [number, length, *body]


def common(maker=b"Acme", length=66):
    return model(1, length, {0: words(maker.ljust(32, b"\0")), 16: words(b"X1")}, blank=0)


INVERTER = model(103, 50, {12: 1234, 13: 1, 14: 5001, 15: -2, 22: [1, 0], 24: 0, 36: 4}, 0x8000)
CONTROLS = model(123, 24, {2: 1, 3: 1000, 21: -1, 22: 0x8000, 23: 0x8000})
METER = model(213, 124, {26: words(struct.pack(">f", -250.5))})


@pytest.fixture
def device(sim, tmp_path):
    class Device:
        profile = tmp_path / "device.ini"

        def __init__(self, image, base=40000, **options):
            image = words(b"SunS") + image
            self.line = sim.line(baud=115200, delivery="instant")
            self.line.device(1, registers=f"{base}-{base + len(image) - 1}", **options)
            for start in range(0, len(image), 20):
                self.line.set(1, "holding", base + start, *image[start:start + 20])

        def run(self, command, *words):
            return mbgate(command, "--device", self.line.path, "--baud", 115200, *words)

        def learn(self, *options):
            result = self.run("import", "--sunspec", *options)
            assert result.returncode == 0, result.stderr
            self.profile.write_text(result.stdout)
            return result

        def read(self, *names):
            return self.run("read", "--profile", self.profile, *names).stdout.splitlines()

    return Device


def test_an_inverter_with_a_meter_behind_it(device):
    inverter = device(common() + INVERTER + model(64001, 3, {}) + common(b"Two") + METER + END)
    result = inverter.learn()
    assert "model 64001 at 40122, which is not known" in result.stderr
    assert "read-write" not in result.stdout and "[point current]" not in result.stdout
    assert inverter.read("power", "frequency", "energy", "meter_power", "device2_manufacturer") == [
        "power = 12340.00 W",
        "frequency = 50.01 Hz",
        "energy = 65.536 kWh",
        "meter_power = -250.5 W",
        "device2_manufacturer = Two",
    ]


def test_home_assistant_gets_classes_and_few_main_values(device):
    nameplate = model(120, 26, {17: 9000, 18: 0})
    meter = model(213, 124, {26: words(struct.pack(">f", 5)), 58: [0, 0]})
    inverter = device(common() + INVERTER + nameplate + CONTROLS + meter + END)
    for options, category in (([], "diagnostic"), (["--writable"], "config")):
        points = configparser.ConfigParser(interpolation=None, strict=False)
        points.read_string(inverter.learn(*options).stdout)
        assert points["point power_limit"]["category"] == category
    main = [name[6:] for name in points.sections()[1:] if "category" not in points[name]]
    assert main == ["power", "frequency", "energy", "state", "meter_power", "meter_energy_export"]
    for name, classes in (
        ("energy", ["energy", "total_increasing"]),
        ("meter_power", ["power", "measurement"]),
        ("rated_energy", ["energy_storage", "none"]),
    ):
        assert [points[f"point {name}"][key] for key in ("device_class", "state_class")] == classes
    assert "0.000" not in inverter.read("meter_energy_export")[0]


def test_scan_prints_the_command_that_makes_the_profile(device):
    inverter = device(common() + INVERTER + END, base=50000)
    printed = inverter.run("scan", "--format", "8N1", "--slaves", 1).stdout
    command = next(line for line in printed.splitlines() if "mbgate import" in line).split()
    assert command[-2:] == [">", "unit-1.ini"] and "[point " in mbgate(*command[2:-2]).stdout


def test_only_settings_become_writable(device):
    inverter = device(common() + INVERTER + CONTROLS + END)
    inverter.learn("--writable")
    assert inverter.run("write", "--profile", inverter.profile, "power_limit=50").returncode == 0
    assert inverter.line.get(1, "holding", 40127) == 500
    assert inverter.run("write", "--profile", inverter.profile, "power=1").returncode != 0


@pytest.mark.parametrize("base, end", [(0, [0xFFFF]), (50000, [])])
def test_other_bases_short_reads_and_missing_ends(device, base, end):
    inverter = device(common(length=65) + INVERTER + end, base, max_read=40)
    assert "max_read = " in inverter.learn().stdout
    assert inverter.read("frequency") == ["frequency = 50.01 Hz"]


def test_a_devices_text_stays_text_and_a_wrong_length_is_not_read(device):
    inverter = device(common(b'a\n[command x]\x1b" #') + model(103, 49, {}) + END)
    result = inverter.learn()
    assert """title = "a?[command x]?' # X1"\n""" in result.stdout
    assert "its length of 49 is not the standard's" in result.stderr


def test_failures_give_no_profile(device):
    other = device(END, base=100)
    result = other.run("import", "--sunspec")
    assert (result.returncode, result.stdout) == (1, "") and "no SunSpec device" in result.stderr
    result = other.run("import", "--sunspec", "--unit", 2, "--timeout", "20ms")
    assert (result.returncode, result.stdout) == (5, "")
    assert other.run("import", "--sunspec", "--table", "input").returncode == 2
    assert other.run("import", "table.csv").returncode == 2
