"""mbgate import, on tables in the shapes that makers and users give them."""

import struct

import pytest
from gateway import ROOT, mbgate
from importer import USAGE, Importer, column

METER = (ROOT / "tests/fuzz/seeds/import/meter.csv").read_text()
INVERTER = (ROOT / "tests/fuzz/seeds/import/inverter.tsv").read_text()
INPUT = ("--table", "input")
MODICON = ("--numbering", "modicon")


@pytest.fixture
def importer(tmp_path):
    return Importer(tmp_path)


def test_an_imported_profile_reads_the_device(importer, sim, start):
    importer.points(METER, *MODICON)
    bus = sim.line(baud=115200).device(1)
    bus.set(1, "input", 0, *struct.unpack(">HH", struct.pack(">f", 230.5)), 0xFFCE, 1, 2)
    bus.set(1, "holding", 0, 8, 0x4142, 0x4300, 0, 0, 5, 1)
    gateway = start(
        f"[listen a]\nbind = 127.0.0.1:0\n[bus b]\ndevice = {bus.path}\nbaud = 115200\n"
        f"[unit 1]\nprofile = {importer.profile}\n"
    )
    assert mbgate("check", "-c", gateway.config_path).returncode == 0
    assert mbgate("read", "-c", gateway.config_path, "-p", gateway.port()).stdout.splitlines() == [
        "voltage_l1 = 230.5 V",
        "temperature_inside = -5.0 °C",
        "energy = 655.38 kWh",
        "relay = 1",
        "serial_number = ABC",
        "limit = 6554.1 W",
    ]
    assert ":4: assumed: the high word comes first" in importer.notes
    assert ":6: assumed: this row and the next are one 32-bit value, high" in importer.notes
    assert ":8: left out: it is reserved" in importer.notes


def test_however_it_is_saved(importer):
    expected = importer.points(METER, *MODICON)
    tabs = METER.replace(";", "\t").replace("\t inside", "; inside")
    commas = METER.replace(",", ".").replace(";", ",").replace(", inside", "; inside")
    for table in (
        METER.encode("cp1252"),
        METER.encode("utf-8-sig"),
        tabs.replace("\n", "\r\n").encode("utf-16"),
        commas.replace("\n", "\r").encode("utf-32"),
        METER.replace("30001", "３０００１").replace("~", "～"),
        "sep=;\n" + METER.replace("\n", "\n\n").replace("3000", "30.00").replace("4000", "40 00"),
        METER.replace("30006", METER.splitlines()[2] + "\n30006"),
    ):
        assert importer.points(table, *MODICON) == expected


def test_points_are_read_only_unless_asked(importer):
    assert set(importer.show("access", METER, *MODICON)) == {""}
    writable = importer.show("access", METER, *MODICON, "--writable")
    assert writable == ["", "", "", "read-write", "", "read-write"]
    table = column("FC", ["3", "3/6", "16", "04"])
    assert importer.show("address access", table) == ["0", "100", "300"]
    assert ":4: left out: it can only be written" in importer.notes
    writable = importer.show("access", table, "--writable")
    assert writable == ["", "read-write", "write-only", ""]


def test_function_codes_hex_addresses_and_scale_factors(importer):
    assert importer.show("table address type bit scale offset", INVERTER) == [
        "holding 0x0000 int16 10 ^ w_sf",
        "holding 0x0003 int16",
        "holding 0x0004 uint32 10 ^ w_sf / 1000",
        "input 0x0006 int16 0.5 -40",
        "holding 7 uint16 8-11",
        "coil 7 int16",
    ]
    assert ":2: assumed: all of holding 0-3 can be read" in importer.notes


def test_numbering(importer):
    table = "Address,Name\n40001,a\n40002,b\n"
    assert ":2: 40001 may mean two things" in importer.refusal(table)
    assert "--numbering" in importer.refusal(table, "--table", "holding")
    assert importer.show("register", table, *MODICON) == ["40001", "40002"]
    assert importer.show("address", table, *INPUT, "--numbering", "wire") == ["40001", "40002"]
    assert importer.show("address", table, *INPUT, "--numbering", "from-1") == ["40000", "40001"]
    assert importer.show("register", "Address,Name\n400001,a\n3x0002,b") == ["400001", "300002"]
    assert "try --numbering wire" in importer.refusal(table + "40000,c", *MODICON)

    assert "give --table" in importer.refusal("Address,Name\n1,a")
    assert importer.show("address", "Address,Name\n1,a", *INPUT) == ["1"]
    assert ":2: assumed: addresses are as on the wire" in importer.notes
    assert importer.show("address", "Address,Name\n000A,a\n0010,b", *INPUT) == ["0x000A", "0x0010"]
    assert importer.show("address", "Address (hex),Name\n10,a", *INPUT) == ["0x0010"]
    assert "--column hex-address=" in importer.refusal("Address,Name\n0010,a", *INPUT)


def test_headings_name_the_table(importer):
    table = "Input registers\nAddress,Name\n0,a\nHolding registers\nName,Address\nb,0\n"
    assert importer.show("table address", table) == ["input 0", "holding 0"]
    assert importer.show("table", table, *INPUT) == ["input"]
    assert ":6: left out: its heading says holding" in importer.notes


def test_columns_by_number_and_by_name(importer):
    assert "--column address=" in importer.refusal("5,Level\n6,Flow\n", *INPUT)
    numbered = ("--column", "address=1", "--column", "name=2")
    assert list(importer.points("5,Level\n6,Flow\n", *INPUT, *numbered)) == ["level", "flow"]
    named = ("--column", "address=Osoite", "--column", "name=nimi")
    assert list(importer.points("Nimi;Osoite\nTaso;5\n", *INPUT, *named)) == ["taso"]
    assert 'no column is headed "x"' in importer.refusal(METER, "--column", "unit=x")
    assert importer.run(METER, "--column", "colour=1").returncode == USAGE


def test_spellings_of_types(importer):
    types = {
        "uint16": ["U16", "UInt16", "WORD", "unsigned short", "16-bit unsigned", "INT16U", ">H"],
        "int16": ["S16", "I16", "int16be", "Signed 16 bit", "INT", "sunssf"],
        "uint32": ["U32", "DWORD", "UDINT", "acc32", "unsigned long"],
        "int32": ["DINT", "long", "SINT32", ">l"],
        "float32": ["Float", "REAL", "F32", "IEEE 754", "4 byte float", "floatbe", ">f"],
        "float64": ["double", "LREAL"],
        "float32 low-first": ["floatsw", "Float (CDAB)"],
        "text 8": ["String(16)", "char[16]"],
    }
    table = column("Type", [spelling for each in types.values() for spelling in each])
    expected = [name for name, each in types.items() for _ in each]
    assert importer.show("type word_order length", table, *INPUT) == expected
    unusual = column("Type", ["BCD", "U8", "U16", "U48"])
    assert importer.show("type bit", unusual, *INPUT) == ["uint16 0-7", "uint16"]
    assert ':2: left out: the type "BCD" is not known' in importer.notes
    low = ("--word-order", "low-first")
    assert importer.show("word_order", column("Type", ["U32", ">f"]), *INPUT, *low) == [low[1], ""]


def test_a_missing_type_is_asked_for(importer):
    table = "Register,Name,Scale\n30001,a,10\n30003,b,1\n30005,c,1\n"
    notes = importer.refusal(table)
    assert "--numbering" in notes and "--type" in notes and "--column scale=" in notes
    options = (*MODICON, "--type", "float32", "--column", "divisor=Scale")
    assert importer.show("type scale", table, *options) == ["float32 1 / 10", "float32", "float32"]


def test_scales(importer):
    units = {
        "0.1V": "0.1 V",
        "0,01 kWh": "0.01 kWh",
        "10W": "10 W",
        "1/10 °C": "1 / 10 °C",
        "V/100": "1 / 100 V",
        "A x 0.1": "0.1 A",
        "Hz (0.01)": "0.01 Hz",
        "1/min": "1/min",
        "l/100km": "l/100km",
        "4-20mA": "4-20mA",
        "-": "",
    }
    assert importer.show("scale unit", column("Unit", units), *INPUT) == list(units.values())
    unclear = column("Unit;Factor", ["V x 10;", "0.1V;0.01", "V;1.000.0", "V;0", "0.1V;0.1"])
    assert importer.show("address scale", unclear, *INPUT) == ["400 0.1"]
    assert all(f":{line}: left out" in importer.notes for line in range(2, 6))
    assert importer.show("scale", column("Factor", ["0.1", "1,000"]), *INPUT) == ["0.1", "1000"]
    assert importer.show("scale", column("Factor", ["0,1", "1,000"]), *INPUT) == ["0.1", ""]
    assert importer.show("address", column("Multiplier", ["1,000", "1"]), *INPUT) == ["100"]
    assert importer.show("offset", column("Offset", ["0", "1", "2"]), *INPUT) == ["", "", ""]


def test_a_column_that_looks_like_scales_is_asked_about(importer):
    table = column("Precision", ["0.1", "1"])
    assert "--column scale=Precision" in importer.refusal(table, *INPUT)
    assert importer.show("scale", table, *INPUT, "--column", "scale=3") == ["0.1", ""]
    assert importer.show("scale", table, *INPUT, "--column", "scale=none") == ["", ""]


def test_the_manuals_table(importer):
    table = (ROOT / "docs/meter.csv").read_text()
    assert len(importer.points(table, *MODICON, "--type", "float32")) == 14
    assert ":1: left out: it stands above the header" in importer.notes


def test_halves_and_overlaps(importer):
    table = """Address,Name,Type
        0,Power L,U16
        1,Power H,S16
        2,Alarm limit high,U16
        3,Alarm limit low,U16
        4,Too wide,U32
        5,Next,U16
        5,Again,U16
        6,Shifted,U16,1"""
    assert importer.show("label type word_order", table, *INPUT) == [
        "Power int32 low-first",
        "Alarm limit high uint16",
        "Alarm limit low uint16",
        "Next uint16",
    ]
    assert all(f":{line}: left out" in importer.notes for line in (6, 8, 9))


def test_names_stay_text(importer):
    names = ['"a\n[command run]\nwrite = coil 0 1"', '"b # ""c"" ; d"', "Größe", "温度", "温度"]
    names += ["1st", "=1+1", "<b>\x1b[2J", "x" * 500, "same", "Same"]
    table = "\n".join(["Address,Name", *(f"{i},{name}" for i, name in enumerate(names))])
    importer.points(table, *INPUT)
    assert [(point["name"], point["label"]) for point in importer.listed] == [
        ("a_command_run_write_coil_0_1", "a [command run] write = coil 0 1"),
        ("b_c_d", "b # 'c' ; d"),
        ("groesse", "Größe"),
        ("input_3", "温度"),
        ("input_4", "温度"),
        ("p1st", "1st"),
        ("p1_1", "=1+1"),
        ("b_2j", "<b> [2J"),
        ("x" * 44, "x" * 100),
        ("same", "same"),
        ("same_10", "Same"),
    ]


def test_what_is_no_table(importer):
    for start in (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"%PDF-1.7"):
        assert "save it as CSV" in importer.refusal(start + bytes(100))
    assert "save it as CSV" in importer.refusal(b"%PDF-1.7" + bytes(2**21))
    assert "it is empty" in importer.refusal("\n \n")
    assert ":3: a quote is never closed" in importer.refusal('Address,Name\n1,a\n2,"b\n3,c\n')
    assert "no row became a point" in importer.refusal("Address,Name\nx,a\n", *INPUT)


def test_limits(importer):
    def table(rows):
        return "Address,Name\n" + "".join(f"{number},p{number}\n" for number in range(rows))

    assert len(importer.points(table(4102), *INPUT)) == 4096
    assert ":4098: left out: a profile has at most 4096 points (also lines 4099-4103)" in (
        importer.notes
    )
    assert "more than 5000 rows" in importer.refusal(table(5001), *INPUT)
    assert "larger than 1 MiB" in importer.refusal(table(10) + " " * 2**20, *INPUT)
