"""Runs mbgate import on a table, and loads the profile that comes of it."""

import configparser
import json
import re
import shlex

import pytest
from gateway import mbgate

USAGE, BAD_FILE = 2, 3


class Importer:
    def __init__(self, directory):
        if "without table import" in mbgate("--version").stdout:
            pytest.skip("built without table import")
        self.table, self.profile = directory / "table.csv", directory / "table.ini"

    def run(self, table, *options):
        self.table.write_bytes(table if isinstance(table, bytes) else table.encode())
        result = mbgate("import", self.table, *options)
        self.notes = result.stderr.replace(str(self.table), "")
        return result

    def points(self, table, *options):
        """By name, each with its keys and those of [device]. The profile must load."""
        result = self.run(table, *options)
        assert result.returncode == 0, result.stderr
        self.profile.write_text(result.stdout)
        listed = mbgate("read", "--profile", self.profile, "--list", "--json")
        assert (listed.returncode, listed.stderr) == (0, "")
        self.listed = json.loads(listed.stdout)["points"]
        ini = configparser.ConfigParser(default_section="device", interpolation=None, strict=False)
        ini.read_string(result.stdout)
        return {section.split()[1]: dict(ini[section]) for section in ini.sections()}

    def show(self, keys, table, *options):
        """Those keys of each point, in a string."""
        points = self.points(table, *options).values()
        return [" ".join(point[key] for key in keys.split() if key in point) for point in points]

    def refusal(self, table, *options):
        result = self.run(table, *options)
        assert (result.returncode, result.stdout) == (BAD_FILE, "")
        return self.notes

    def answers(self, table, *options):
        """The first answer to each question. Together they must give a profile."""
        self.asked = self.refusal(table, *options)
        firsts = re.findall(r"^    row: .*\n    (--.*?)  ", self.asked, re.MULTILINE)
        added = shlex.split(" ".join(firsts))
        self.points(table, *options, *added)
        return " ".join(added)

    def suggestion(self, table, *options):
        """What the command on the last line adds to the options."""
        return shlex.split(self.refusal(table, *options).splitlines()[-1])[2 + len(options):]


def column(header, cells):
    rows = [f"{100 * number};p{number};{cell}" for number, cell in enumerate(cells)]
    return "\n".join([f"Address;Name;{header}", *rows])
