"""The source keeps the shape that docs/architecture.md describes, going by its includes and by the
symbols of the core's object files."""

import graphlib
import re
import subprocess
from pathlib import PurePath

import pytest
from gateway import BUILD, ROOT

LAYERS = ["base", "ini", "config", "import", "io", "runtime", "services", "cli"]
CORE_FOLDERS = (
    "base modbus match cache device diagnosis queue line line/listen control master . points"
).split()
CIRCLE_MAX = 4
PUBLIC_FOLDERS = ("gateway/base/", "gateway/modbus/", "gateway/points/")
OPAQUE = "gateway|bus|device|master|request|session"

INCLUDES = {
    str(path.relative_to(ROOT)): re.findall(r'^#\s*include "(.+)"', path.read_text(), re.MULTILINE)
    for top in ("gateway", "src")
    for path in (ROOT / top).rglob("*.[ch]")
}


def edges(prefix):
    """(file, header) for each include in the files whose paths start so."""
    found = [(f, header) for f in INCLUDES if f.startswith(prefix) for header in INCLUDES[f]]
    assert found, prefix
    return found


def reached_from(file):
    return {file}.union(*map(reached_from, INCLUDES[file]))


def test_includes_are_paths_from_the_root():
    assert [edge for edge in edges("") if edge[1] not in INCLUDES] == []


def test_the_core_knows_nothing_of_the_program():
    assert [edge for edge in edges("gateway/") if edge[1].startswith("src/")] == []


def test_base_and_modbus_know_nothing_of_the_rest():
    for count in (1, 2):
        folders = PUBLIC_FOLDERS[:count]
        assert [edge for edge in edges(folders) if not edge[1].startswith(folders)] == []


def test_the_program_and_points_know_the_core_by_one_header():
    allowed = ("src/", *reached_from("gateway/gateway.h"), *PUBLIC_FOLDERS)
    assert [e for e in edges(("src/", "gateway/points/")) if not e[1].startswith(allowed)] == []


def test_that_header_keeps_the_cores_structures_opaque():
    for header in reached_from("gateway/gateway.h"):
        assert not re.search(rf"struct ({OPAQUE}) \{{", (ROOT / header).read_text()), header


def test_each_layer_includes_only_those_above_it():
    def rank(file):
        return LAYERS.index(PurePath(file).parts[1]) if file.startswith("src/") else -1

    assert [edge for edge in edges("src/") if rank(edge[1]) > rank(edge[0])] == []


def test_the_folders_within_a_layer_form_no_circle():
    order = graphlib.TopologicalSorter()
    for edge in edges("src/"):
        user, used = (PurePath(file).parent.parts for file in edge)
        if len(user) > 2 and len(used) > 2 and user != used:
            order.add(user, used)
    order.prepare()  # raises CycleError, which names the folders


@pytest.fixture(scope="module")
def calls():
    """For each source file of the core, those whose symbols it uses."""
    objects = BUILD / "gateway/CMakeFiles/gateway.dir"
    defined_in, used = {}, {}
    for source in (ROOT / "gateway").rglob("*.c"):
        name = source.relative_to(ROOT / "gateway")
        command = ["nm", "--extern-only", "--portability", objects / f"{name}.o"]
        symbols = [line.split() for line in subprocess.check_output(command, text=True).split("\n")]
        defined_in |= {words[0]: name for words in symbols if words and words[1] in "TDRB"}
        used[name] = {words[0] for words in symbols if words and words[1] == "U"}
    found = {name: {defined_in[s] for s in used[name] if s in defined_in} for name in used}
    assert PurePath("queue/queue.c") in found[PurePath("queue/intake.c")]
    return found


def test_each_folder_of_the_core_calls_only_those_above_it(calls):
    def rank(file):
        return CORE_FOLDERS.index(str(file.parent))

    assert [(str(a), str(b)) for a in calls for b in calls[a] if rank(b) > rank(a)] == []


def test_no_circle_has_more_than_four_files(calls):
    reached = {file: set(called) for file, called in calls.items()}
    for between in calls:
        for file in calls:
            if between in reached[file]:
                reached[file] |= reached[between]
    for file in calls:
        circle = sorted(str(other) for other in reached[file] if file in reached[other])
        assert len(circle) <= CIRCLE_MAX, circle
