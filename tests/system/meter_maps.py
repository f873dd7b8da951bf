"""Each meter's registers as its sources give them, apart from the profiles, and a site of them."""

import socketserver
import struct
import threading
from collections import namedtuple

# `packing` is the struct module's, and the register holds the value times `factor`.
Register = namedtuple("Register", "function address packing factor is_low_first")
PHASES = ["l1", "l2", "l3"]
PAIRS = "voltage_l1_l2 voltage_l2_l3 voltage_l3_l1"


def phases(*names):
    return " ".join(f"{name}_{phase}" for name in names for phase in PHASES)


def totals(*names):
    """Each total, followed by its phases."""
    return " ".join(f"{name} {phases(name)}" for name in names)


def run(address, names, packing="f", factor=1, function=3, is_low_first=False):
    """Values that follow each other. A "-" is one that is not looked at."""
    step = struct.calcsize(packing) // 2
    return {
        name: Register(function, address + step * i, packing, factor, is_low_first)
        for i, name in enumerate(names.split())
        if name != "-"
    }


def eastron(address, names):
    return run(address, names, function=4)


def low_first(address, names, packing="f", factor=1):
    return run(address, names, packing, factor, is_low_first=True)


POWERS = ("power", "apparent_power", "reactive_power")
EASTRON = {
    **eastron(0, phases("voltage", "current", *POWERS, "power_factor")),
    **eastron(0x2A, "voltage - - current - power - apparent_power - reactive_power power_factor"),
    **eastron(0x46, "frequency energy_import energy_export"),
    **eastron(0xC8, f"{PAIRS} line_voltage"),
    **eastron(0x156, "energy_total"),
}
MAPS = {
    "eastron-sdm630": {**EASTRON, **eastron(0x15A, phases("energy_import", "energy_export"))},
    "eastron-sdm72": {**EASTRON, **eastron(0x18C, "energy_net")},
    "eastron-sdm120": {
        **eastron(0, "voltage - - current - - power - - apparent_power - - reactive_power"),
        **eastron(0x1E, "power_factor"),
        **eastron(0x46, "frequency energy_import energy_export"),
        **eastron(0x156, "energy_total"),
    },
    "fronius-meter": {
        **run(40071, f"{totals('current', 'voltage')} line_voltage {PAIRS} frequency"),
        **run(40097, totals(*POWERS, "power_factor")),
        **run(40129, totals("energy_export", "energy_import"), factor=1000),
    },
    "chint-dtsu666-h": {
        **run(0x836, f"{phases('current')} - {phases('voltage')} - {PAIRS} frequency"),
        **run(0x84E, totals("power", "reactive_power", "apparent_power", "power_factor")),
        **run(0x876, "energy_import - - - energy_export"),
    },
    "wattnode": {
        **low_first(1000, f"energy_net energy_import - - {totals('power', 'voltage')}"),
        **low_first(1024, f"line_voltage {PAIRS} frequency"),
        **low_first(1106, f"{phases('energy_import')} energy_export - {phases('energy_export')}"),
        **low_first(1138, totals("power_factor", "reactive_power", "apparent_power")),
        **low_first(1162, phases("current")),
    },
    "gavazzi-em24": {
        **low_first(0x00, f"{phases('voltage')} {PAIRS}", "i", 10),
        **low_first(0x0C, phases("current"), "i", 1000),
        **low_first(0x12, f"{phases(*POWERS)} voltage line_voltage {' '.join(POWERS)}", "i", 10),
        **low_first(0x2E, f"{phases('power_factor')} power_factor", "h", 1000),
        **low_first(0x33, "frequency", "H", 10),
        **low_first(0x34, f"energy_import - - - - - {phases('energy_import')}", "i", 10),
        **low_first(0x4E, "energy_export", "i", 10),
    },
    # These factors go with SUNSPEC_EXPONENTS.
    "sunspec-meter": {
        **run(40072, totals("current"), "h", 10),
        **run(40077, f"{totals('voltage')} line_voltage {PAIRS}", "h", 10),
        **run(40086, "frequency", "h", 100),
        **run(40088, f"{totals('power')} - {totals('apparent_power')} -", "h", 0.1),
        **run(40098, totals("reactive_power"), "h", 0.1),
        **run(40103, totals("power_factor"), "h", 10000),
        **run(40108, totals("energy_export", "energy_import"), "I", 1000),
    },
}
SUNSPEC_EXPONENTS = {40076: -1, 40085: -1, 40087: -2, 40092: 1, 40097: 1, 40102: 1, 40107: -2}


def spread(name, total, *parts):
    return {name: total, **{f"{name}_{phase}": part for phase, part in zip(PHASES, parts)}}


# The site exports 200 kW. No two values are equal, so that none can pass for another.
SITE = {
    **spread("power", -200000, -66000, -64000, -70000),
    **spread("apparent_power", 210000, 69000, 68000, 73000),
    **spread("reactive_power", 60000, 19000, 20000, 21000),
    **spread("power_factor", -0.952, -0.957, -0.941, -0.959),
    **spread("voltage", 231, 229.5, 230.5, 233),
    **spread("current", 909, 300.5, 295, 313.5),
    **spread("energy_import", 6000.5, 1000, 2000, 3000.5),
    **spread("energy_export", 15000, 4000, 5000, 6000),
    **dict(zip(PAIRS.split(), [398, 401, 402.5])),
    "line_voltage": 400.5,
    "frequency": 49.9,
    "energy_total": 21000.5,
    "energy_net": -8999.5,
}


def encode(register, value):
    raw = value * register.factor
    data = struct.pack(">" + register.packing, raw if register.packing == "f" else round(raw))
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    return words[::-1] if register.is_low_first else words


def decode(register, words):
    words = words[: struct.calcsize(register.packing) // 2]
    data = struct.pack(f">{len(words)}H", *(words[::-1] if register.is_low_first else words))
    return struct.unpack(">" + register.packing, data)[0] / register.factor


def image_of(model, values=SITE):
    """Words by function and address."""
    image = {}
    for name, register in MAPS[model].items():
        for i, word in enumerate(encode(register, values[name])):
            image[register.function, register.address + i] = word
    if model == "sunspec-meter":
        image.update({(3, at): exponent & 0xFFFF for at, exponent in SUNSPEC_EXPONENTS.items()})
    return image


class Meters(socketserver.ThreadingTCPServer):
    """Modbus TCP devices, by unit ID. What an image leaves out reads as 0."""

    daemon_threads = True

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while len(request := self.rfile.read(12)) == 12:
                unit, function, first, count = struct.unpack(">BBHH", request[6:])
                image = self.server.images[unit]
                words = [image.get((function, first + i), 0) for i in range(count)]
                reply = struct.pack(f">BBB{count}H", unit, function, 2 * count, *words)
                self.wfile.write(request[:4] + struct.pack(">H", len(reply)) + reply)

    def __init__(self, images):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.images = images
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()
