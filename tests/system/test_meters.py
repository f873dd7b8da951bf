"""The meters' profiles: read from a meter, and served as one with a single line."""

import json
import struct

import pytest
from gateway import Gateway, ModbusException, mbgate, wait_for
from meter_maps import MAPS, SITE, Meters, decode, image_of
from operating import LISTEN, exception_of, status_of

MODELS = list(MAPS)
NEVER_EXPORTED = 9  # A SunSpec meter, which marks that counter as having no value.
SOURCES = {**dict(enumerate(MODELS, 1)), NEVER_EXPORTED: "sunspec-meter"}
FIXED_SCALES = {
    200: ["power_scale from 1"],
    201: [f"{kind}power_scale from 1" for kind in ("", "apparent_", "reactive_")]
    + ["current_scale from -1"],
}

# Requests, as (function, address, count). Those to the DTSU666-H, the WattNode and the EM24 include
# all that their inverters are reported to send. The SDM72's are sdm_modbus's, and a SunSpec client
# takes one model at a time.
REQUESTS = {
    "eastron-sdm630": [(4, 0, 80), (4, 200, 8), (4, 342, 16)],
    "eastron-sdm120": [(4, 0, 80), (4, 342, 2)],
    "eastron-sdm72": [(4, 0, 76), (4, 200, 26), (4, 342, 56)],
    "fronius-meter": [(3, 40000, 69), (3, 40069, 2), (3, 40071, 124), (3, 40195, 2)],
    "chint-dtsu666-h": [(3, 2001, 1), (3, 2102, 80), (3, 2214, 10)],
    "wattnode": [(3, 1600, 23), (3, 1700, 23), (3, 1010, 6), (3, 1000, 34), (3, 1100, 82)],
    "gavazzi-em24": [(3, 0, 80), (3, 0xA100, 1)],
    "sunspec-meter": [(3, 40000, 70), (3, 40070, 107), (3, 40177, 2)],
}


def unit_of(model, source=1):
    return 10 * (MODELS.index(model) + 1) + source


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each meter, and each served as every other."""
    images = {unit: image_of(model) for unit, model in SOURCES.items()}
    images[NEVER_EXPORTED] = image_of("sunspec-meter", {**SITE, "energy_export": 0})
    with Meters(images) as meters:
        config = f"[gateway]\ncontrol = control\n{LISTEN}[bus meters]\nunits = 1-9\n"
        config += f"connect = 127.0.0.1:{meters.server_address[1]}\n"
        for source, profile in SOURCES.items():
            config += f"[unit {source}]\nprofile = {profile}\n"
            for model in MODELS:
                config += f"[unit {unit_of(model, source)}]\nprofile = {model}\nmax_age = 30s\n"
                config += f"map = * from unit {source}\n"
        for unit, scales in FIXED_SCALES.items():
            config += f"[unit {unit}]\nprofile = sunspec-meter\nmax_age = 30s\n"
            config += "".join(f"map = {line}\n" for line in ["* from unit 1", *scales])
        gateway = Gateway(tmp_path_factory.mktemp("meters"), config)
        try:
            wait_for(lambda: all(poll["rounds"] for poll in status(gateway)["polls"]))
            yield gateway
        finally:
            gateway.stop()


def status(gateway):
    return status_of(gateway.directory / "control")


def served(master, model, unit):
    """The values, as the meter's master works them out from the replies to its requests."""
    words = {}
    for function, first, count in REQUESTS[model]:
        words.update(enumerate(master.read(first, count, unit, function), first))
    values = {}
    for name, register in MAPS[model].items():
        own = [words[register.address], words.get(register.address + 1)]
        if model == "sunspec-meter":
            exponents = [40076, 40085, 40087, 40092, 40097, 40102, 40107, 40124]
            at = min(address for address in exponents if address > register.address)
            exponent = struct.unpack("h", struct.pack("H", words[at]))[0]
            per_unit = 1000 if "energy" in name else 100 if "factor" in name else 1
            register = register._replace(factor=per_unit / 10**exponent)
        values[name] = decode(register, own)
    return values


def text_of(words):
    return struct.pack(f">{len(words)}H", *words).rstrip(b"\0").decode()


def test_every_pair_starts_without_a_warning_and_lacks_nothing(site):
    assert "warning" not in site.log()
    assert {unit["missing"] for unit in status(site)["virtual_units"]} == {0}


@pytest.mark.parametrize("model", MODELS)
def test_a_meter_is_read(site, model):
    place = ["--host", f"127.0.0.1:{site.port()}", "--unit", MODELS.index(model) + 1]
    result = mbgate("read", "--json", "--profile", model, *place)
    values = {point["name"]: point["value"] for point in json.loads(result.stdout)["points"]}
    assert {name: values[name] for name in MAPS[model]} == pytest.approx(
        {name: SITE[name] for name in MAPS[model]}
    )


@pytest.mark.parametrize("model", MODELS)
def test_200_kw_are_served_from_each_other_meter(site, model):
    master = site.master()
    derived = {"energy_total", "energy_net", "voltage", "current", "line_voltage"}
    for source, profile in enumerate(MODELS, 1):
        values = served(master, model, unit_of(model, source))
        known = set(MAPS[profile]) | (set() if profile == "eastron-sdm120" else derived)
        known &= set(values)
        assert {name: values[name] for name in known} == pytest.approx(
            {name: SITE[name] for name in known}
        ), profile


@pytest.mark.parametrize("model", ["fronius-meter", "chint-dtsu666-h", "wattnode", "gavazzi-em24"])
def test_a_single_phase_meter_is_served_as_l1(site, model):
    values = served(site.master(), model, unit_of(model, MODELS.index("eastron-sdm120") + 1))
    assert [values[f"power_l{phase}"] for phase in (1, 2, 3)] == [SITE["power"], 0, 0]
    assert values["voltage_l1"] == SITE["voltage"]


@pytest.mark.parametrize("model", MODELS)
def test_a_counter_that_has_never_counted_spoils_nothing(site, model):
    values = served(site.master(), model, unit_of(model, NEVER_EXPORTED))
    assert (values["power"], values["energy_export"]) == (SITE["power"], 0)
    assert values.get("energy_net", SITE["energy_import"]) == SITE["energy_import"]


def test_a_value_is_not_given_without_an_exponent_that_has_changed(site):
    master, unit = site.master(), unit_of("sunspec-meter")
    assert master.read(40088, 5, unit)[::4] == [-20000 & 0xFFFF, 1]
    with pytest.raises(ModbusException):
        master.read(40088, 1, unit)
    assert master.read(40086, 1, unit) == [4990]


def test_fixed_scale_factors_carry_200_kw(site):
    master = site.master()
    for unit in FIXED_SCALES:
        assert served(master, "sunspec-meter", unit)["apparent_power"] == 210000
        assert master.read(40088, 1, unit) == [-20000 & 0xFFFF]
    assert master.read(40072, 1, 201) == [9090]


def test_identities_are_the_units_own_whatever_the_source(site):
    master, serials = site.master(), []
    for source in SOURCES:
        for model, layout in ("fronius-meter", [65, 213, 124]), ("sunspec-meter", [66, 203, 105]):
            unit = unit_of(model, source)
            words = master.read(40000, 72, unit)
            assert words[:3] == [0x5375, 0x6E53, 1] and words[68] == unit
            assert [words[3], words[4 + words[3]], words[5 + words[3]]] == layout
            assert master.read(40006 + layout[0] + layout[2], 2, unit) == [0xFFFF, 0]
            serials.append(int(text_of(words[52:68])))
        assert text_of(master.read(40004, 16, unit_of("fronius-meter", source))) == "Fronius"
        assert master.read(2001, 1, unit_of("chint-dtsu666-h", source)) == [0x3B11]
        low, high, *rest = master.read(1700, 8, unit_of("wattnode", source))
        assert rest[4:] == [202, 31]
        serials.append(high << 16 | low)
        serials.append(int(text_of(master.read(0x5000, 7, unit_of("gavazzi-em24", source)))))
        high, low = master.read(0xFC00, 2, unit_of("eastron-sdm72", source))
        serials.append(high << 16 | low)
    assert len(set(serials)) == len(serials) and min(serials) >= 10**7


def test_victrons_probe(site):
    master, unit = site.master(), unit_of("gavazzi-em24")
    assert master.read(0x000B, 1, unit) == master.read(0x000B, 1, unit, 4) == [1648]
    assert master.read(0x000A, 2, unit) == master.read(0x000A, 2, unit, 4) == [4025, 0]
    replies = [master.read(address, 1, unit)[0] for address in (0xA000, 0x302, 0x304, 0x1002)]
    assert replies == [7, 0x101E, 0x101E, 0]
    master.write(0xA000, 7, unit)
    master.write(0x1002, 3, unit)
    assert master.read(0x1002, 1, unit) == [3]


def test_solaredge_reads_back_the_settings_that_it_writes(site):
    master, unit = site.master(), unit_of("wattnode")
    settings = [1234, 0, 50, 50, 50, 50, 0, 0, *master.read(1608, 15, unit)]
    write = struct.pack(">BHHB23H", 16, 1600, 23, 46, *settings)
    assert master.ask(write, unit) == write[:5]
    master.write(1607, 2, unit)
    settings[7] = 2
    assert master.read(1600, 23, unit) == settings
    assert exception_of(master.write, 1008, 0, unit) == 2
