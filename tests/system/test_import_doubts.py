"""Tables that could be misread: mbgate import reads them rightly, or asks."""

import pytest
from importer import Importer, column

WIRE = ("--numbering", "wire", "--word-order", "high-first")
INPUT = ("--table", "input", *WIRE)
HOLDING = ("--table", "holding", "--writable", "--access", "read-write", *WIRE)


@pytest.fixture
def importer(tmp_path):
    return Importer(tmp_path)


def test_one_run_asks_everything_and_ends_with_a_command(importer):
    table = "Nr.;Ort;Was;It's $(x);Default\n2;101;Flow;10;5\n2;103;Head;100;70\n3;105;Load;1;9\n"
    assert importer.answers(table) == (
        "--column address=Ort --column divisor=It's $(x) --numbering wire --table holding "
        "--type uint32 --word-order high-first"
    )
    assert "row: 2 | 101 | Flow | 10 | 5" in importer.asked
    assert '3 "Was": name' in importer.notes and '5 "Default": not used (known' in importer.notes


def test_halves_are_joined_only_beyond_doubt(importer):
    def table(first, second):
        return f"Address,Name,Type,Unit\n0,{first}\n1,{second}\n"

    for first, second, types in (
        ("Grid limit low,U16,V", "Grid limit high,U16,V", ["uint16", "uint16"]),
        ("Count (high word) 1,U16,", "Count (low word) 1,U16,", ["uint32"]),
        ("Yield H,U16,kWh", "Yield L,U16,kWh", ["uint32"]),
        ("Hours,U32,h", "Hours,U32,h", ["uint32"]),
    ):
        assert importer.show("type", table(first, second), *HOLDING) == types
    doubtful = table("Voltage low,U16,V", "Voltage high,U16,V")
    assert importer.answers(doubtful, *HOLDING) == "--join none"
    assert len(importer.listed) == 2
    for join in (["--join"], ["--join", "2"], ["--join=all"]):
        assert importer.show("type word_order", doubtful, *HOLDING, *join) == ["uint32 low-first"]
    assert len(importer.points(doubtful, *HOLDING, "--join", "7")) == 2


def test_scales_that_could_be_read_in_two_ways(importer):
    assert importer.show("scale", column("Type;Decimals", ["float;1"]), *INPUT) == [""]
    mixed = column("Type;Decimals", ["float;1", "U16;1"])
    assert importer.answers(mixed, *INPUT) == "--column decimals=Decimals"
    assert importer.show("scale", column("Division factor", ["10"]), *INPUT) == ["1 / 10"]
    for header, cells in (("Scale", ["1/10", "*10"]), ("Scale", ["0.1", "10", "100"])):
        table = column(f"Type;{header}", [f"U16;{cell}" for cell in cells])
        assert importer.answers(table, *INPUT) == "--column divisor=Scale"
    table = column("Scale", ["1/10", "*10"])
    assert importer.show("scale", table, *INPUT, "--column", "divisor=3") == ["1 / 10"] * 2


@pytest.mark.parametrize(
    "header, cell",
    [("Note", "in 0.1 V"), ("Info", "value x10"), ("Unit", "10V"), ("Range", "0.0~50.0")],
)
def test_a_scale_in_passing_is_asked_about(importer, header, cell):
    table = column(f"Type;{header}", [f"U16;{cell}"])
    assert importer.answers(table, *INPUT) == "--text-scales divide"
    assert importer.show("scale", table, *INPUT, "--text-scales", "divide") == ["1 / 10"]


def test_sizes(importer):
    texts = "Address,Name,Type\n0,a,string[4]\n4,b,string[2]\n6,c,U16\n"
    assert importer.show("length", texts, *INPUT) == ["4", "2", ""]
    assert importer.show("type", column("Size", ["s16", "u32"]), *INPUT) == ["int16", "uint32"]
    ends = "Address,End address,Name,Type\n0,1,a,signed\n"
    assert importer.show("type", ends, *INPUT) == ["int32"]
    codes = "Address,Name,Size\n0,a,3\n1,b,3\n2,c,3\n"
    assert importer.answers(codes, *INPUT) == "--column type=Size --type 3=uint16"
    wide = "Address,Name,Type\n0,a,INT\n2,b,INT\n4,c,INT\n"
    assert importer.answers(wide, *INPUT) == "--type INT=int32"


def test_bytes_and_bits(importer):
    table = """Address,Name,Type
        0,a,u8
        0.b8,b,s8
        1,c,1bit
        1.b4,d,3bit
        2,e (high byte),byte
        3,f,bool
        3,g,bool"""
    expected = ["uint16 0-7", "int16 8-15", "uint16 0", "uint16 4-6", "uint16 8-15"]
    assert importer.show("type bit", table, *INPUT) == expected
    assert ":7: left out: it shares its register" in importer.notes


def test_a_row_is_never_more_writable_than_its_table_says(importer):
    for header, cells in (
        ("Client Access", ["Read Only", "Read/Write"]),
        ("Whatever", ["R", "R/W"]),
        ("Writable", ["R", "W"]),
        ("Read only", ["yes", "no"]),
        ("Remark", ["measured", "R/W at standstill"]),
        ("Access;Remark", ["RW;read-only since 2.0", "RW;"]),
    ):
        assert importer.show("access", column(header, cells), *HOLDING) == ["", "read-write"]
    foreign = column("Type;Kirjoitus", ["U16;ei", "U16;ei", "U16;x"])
    assert importer.answers(foreign, *HOLDING) == "--column writable=Kirjoitus"


def test_a_table_that_is_silent_on_access_is_asked_about(importer):
    table = column("Type", ["U16"])
    assert importer.suggestion(table, "--writable") == ["--table", "CHOOSE", "--access", "CHOOSE"]
    assert importer.show("access", table, *HOLDING, "--access", "read-only") == [""]
    assert importer.show("access", table, "--table", "holding", "--writable") == ["read-write"]


def test_two_numberings_in_one_file(importer):
    table = "Address,Name,Type,FC\n400001,a,U16,3\n8193,b,BIT,1/5\n16385,c,BIT,1/5\n"
    assert importer.answers(table) == "--numbering modicon"
    registers = importer.show("register", table, "--numbering", "modicon")
    assert registers == ["400001", "008193", "016385"]
    twins = "Address,Name,Type,Sent as\n11,a,U16,10\n15,b,U16,14\n"
    assert importer.answers(twins, "--table", "input") == "--numbering from-1"


def test_rows_that_name_the_table_for_those_below(importer):
    for rows in (
        "Address,Name,Unit\nInput registers,FC04,\n0,a,V\nSettings (function 03),,\n0,b,V",
        "Address,Name,Table\n0,a,input\n1,b,holding",
        "Address,Name\n0,input_register\n0,a\n0,holding_register\n0,b",
    ):
        assert importer.show("table", rows) == ["input", "holding"]
    merged = "Table,Address,Name\ninput,0,a\n,1,b\nholding,0,c\n,1,d"
    assert importer.show("table", merged) == ["input", "input", "holding", "holding"]
    unnamed = "Address,Name,Type\n0,a,U16\n1,b,U16\nMittaukset\n0,c,U16\n1,d,U16\n2,e,U16\n"
    assert importer.answers(unnamed, *HOLDING) == "--table 5=input"
    assert importer.answers(column("Type;Slave", ["U16;1", "U16;2"]), *INPUT) == "--unit 1"


def test_plain_limits_and_named_values_are_taken_over(importer):
    cells = ["-5 to 5;", "0~900;0.1V", "0.5~9.5;0.1V", "0=off, 1=on # x;", "0=off, 1-9=level;"]
    table = column("Range;Unit", cells)
    assert importer.show("range value", table, *HOLDING) == [
        "-5 to 5", "", "0.5 to 9.5", "", ""
    ]
    assert importer.show("raw_range", table, *HOLDING, "--limits", "raw")[1] == "0 to 900"
    importer.points(column("Note", ["Mode (0: off, 1: eco 2)"]), *HOLDING)
    assert "value = 0 off\nvalue = 1 eco 2\n" in importer.profile.read_text()


def test_named_values_among_the_scales_are_no_scale(importer):
    table = column("Scaling", ["0=auto 1=manual", "0=0% 1000=100%"])
    assert importer.show("address value", table, *INPUT) == ["0 1 manual"]
    assert ':3: left out: the scale "0=0% 1000=100%"' in importer.notes


def test_an_order_that_is_not_plain_is_asked_about(importer):
    table = column("Type;Mixed Endian", ["float;TRUE"])
    assert importer.answers(table, "--table", "input") == "--word-order low-first"
    assert "float32LE=float32-dcba" in importer.answers(column("Type", ["float32LE"]))


def test_words_that_only_look_like_a_scale_or_a_plain_number(importer):
    assert importer.show("scale", column("Factory setting", ["0.5"]), *INPUT) == [""]
    table = column("Type;Default scale", ["U16;0.1"])
    assert importer.answers(table, *INPUT) == "--column scale=Default scale"
    table = column("Note", ["as BCD", "32-bit counter", "plain"])
    assert importer.show("address", table, *INPUT) == ["200"]


def test_a_running_number_is_not_the_likeliest_address(importer):
    table = "Rivi,Osoite,Nimi\n1,100,a\n2,101,b\n3,107,c\n"
    assert importer.answers(table, *INPUT).startswith("--column address=Osoite")


def test_the_next_command_answers_only_what_the_table_shows(importer):
    table = "Ort;Was;Type;It's $(x)\n101;a;S2;0.1\n102;b;S2;0.1\n105;c;float;0.01\n"
    added = importer.suggestion(table)
    assert added[1::2] == [
        "address=Ort", "CHOOSE=It's $(x)", "S2=CHOOSE", "CHOOSE", "CHOOSE", "CHOOSE"
    ]
    for blank in (added, ["--join", "CHOOSE"], ["--column", "CHOOSE=2"], ["--unit", "CHOOSE"]):
        result = importer.run(table, *blank)
        assert (result.returncode, result.stdout) == (2, "")
        assert "in place of CHOOSE" in result.stderr


def test_hints_against_what_is_assumed_raise_a_question(importer):
    def floats(*addresses):
        return "Address,Name,Type\n" + "".join(f"{each},p{each},float\n" for each in addresses)

    for option, table in (
        ("--numbering", floats(1, 3, 7)),
        ("--numbering", "Register number,Name,Type\n5,a,U16\n"),
        ("--numbering", "Addresses are 1-indexed\nAddress,Name,Type\n5,a,U16\n"),
        ("--word-order", floats(0) + "All floats are CDAB"),
        ("--type", "All 16-bit signed\nAddress,Name\n0,a\n"),
        ("--type", column("Note", ["from -20 to 60"])),
        ("--type", "Address,Name\n0,Outdoor temperature\n"),
    ):
        assert importer.suggestion(table, "--table", "input")[:2] == [option, "CHOOSE"]
    even = floats(400000, 400002, 400010)
    assert importer.answers(even).startswith("--numbering modicon-0")
    registers = importer.show("register", even, "--numbering", "modicon-0")
    assert registers == ["400001", "400003", "400011"]


def test_plain_halves_need_no_question(importer):
    table = "Address,Name,Description\n0,Error code H,\n1,Error code L,\n"
    table += "2,Ppv H,Input power (high)\n3,Ppv L,Input power (low)\n"
    assert importer.show("type", table, *HOLDING) == ["uint32", "uint32"]
    limits = table.replace("Input power", "Grid voltage")
    assert importer.answers(limits, *HOLDING, "--type", "uint16") == "--join none"


def test_numbers_that_are_no_scale(importer):
    notes = ["[0,100], Default: 100", "[0,1]", "(value - 10000) * 0.0001", "multiply by 1000"]
    table = column("Type;Note", [f"U16;{note}" for note in notes])
    assert importer.show("scale range", table, *HOLDING, "--text-scales", "divide") == [
        "0 to 100", "0 to 1"
    ]
    assert importer.show("address scale", column("Unit", ["64 bit ID", "230V"]), *INPUT) == ["0"]


def test_types_and_addresses_as_programmers_write_them(importer):
    table = "Address;Name;Kind\n0;a;int16_t\n1 2;b;unsigned dword\n3, 4, 5, 6;c;uint64_t\n"
    table += "x10;d;U16\nX11;e;U16\n20, 22;f;U16"
    assert importer.show("address type", table, *INPUT) == [
        "0 int16", "1 uint32", "3 uint64", "0x0010 uint16"
    ]
    in_passing = column("Unit;Parsing", ["°C;u16 raw", "W;s16 raw"])
    assert importer.show("type", in_passing, *INPUT) == ["uint16", "int16"]
    assert "Analog=" in importer.answers(column("Type", ["U16", "U16", "Analog"]))


def test_what_a_note_says_of_access_limits_and_values(importer):
    notes = ["R/o", "Range: 0~900", "0: off, 1: on, Default: 0", "Terminal 47: alarm 0=off 1=on"]
    assert importer.show("access range value", column("Note", notes), *HOLDING) == [
        "", "read-write 0 to 900", "read-write 1 on", "read-write"
    ]


def test_columns_that_only_seem_to_be_understood(importer):
    initials = column("Type;Data type", ["h;U16", "i;U16"])
    assert importer.answers(initials, *HOLDING) == "--column table=Type"
    assert importer.show("table", initials, "--column", "table=Type") == ["holding", "input"]
    relays = column("Function", ["Relay 1", "Relay 3"])
    assert importer.show("table", relays, *INPUT) == ["input", "input"]
    scaled = column("Format", ["0.1 LPM",  "0=off, 1=on"])
    assert importer.suggestion(scaled, *INPUT)[1::2] == [
        "0.1 LPM=CHOOSE", "0=off, 1=on=CHOOSE", "CHOOSE"
    ]
    assert importer.answers(scaled, *INPUT).endswith("--text-scales divide")
    assert "scale = 1 / 10" in importer.profile.read_text()
