"""mbgate setup, mbgate reload --advice, and the routes by which the console changes the file."""

import hashlib
import json
import os
import pwd
import resource
import socket
import ssl
import stat
from urllib.parse import urlencode

import pytest
from broker import Broker
from gateway import ROOT, mbgate, wait_for
from plant import answer
from setting_up import LISTENER, Site, serial_bus
from simulator import plain_value

RIGHTS = [None, "wrong", "view", "write", "setup"]
ROUTES = [
    ("view", "GET", "status"),
    ("view", "GET", "config"),
    ("view", "GET", "traffic"),
    ("view", "GET", "units"),
    ("view", "GET", "units/1"),
    ("view", "GET", "units/1/points"),
    ("view", "GET", "units/1/points/x"),
    ("view", "GET", "units/1/points/x/history"),
    ("view", "GET", "units/1/registers"),
    ("view", "GET", "units/1/loopback"),
    ("write", "PUT", "units/1/points/x"),
    ("write", "POST", "units/1/commands/x"),
    ("write", "PUT", "units/1/registers"),
    ("setup", "GET", "config/file"),
    ("setup", "PUT", "config/file"),
    ("setup", "POST", "config/preview"),
    ("setup", "GET", "config/choices"),
    ("setup", "POST", "config/profiles"),
    ("setup", "POST", "config/import"),
    ("setup", "POST", "config/sunspec"),
    ("setup", "GET", "config/scan"),
    ("setup", "POST", "config/scan"),
    ("setup", "DELETE", "config/scan"),
]


@pytest.fixture
def line(sim):
    return sim.line("line", baud=115200, format="8N1", delivery="instant").device("1-2")


@pytest.fixture
def site(tmp_path, start, line):
    return Site(tmp_path, start, "# ours\n" + LISTENER + serial_bus(line, "units = 1 ; pump"))


def test_setup_prints_what_the_browser_will_show_and_makes_nothing_twice(site):
    served = ssl.PEM_cert_to_DER_cert(ssl.get_server_certificate(("127.0.0.1", site.port)))
    assert hashlib.sha256(served).digest().hex(":").upper() in site.setup.stdout
    assert site.tokens["setup"] in site.setup.stdout and "https://127.0.0.1" in site.setup.stdout
    assert len(set(site.tokens.values())) == 3
    for name in ["console.key", "token", "setup-token", "view-token"]:
        assert stat.S_IMODE((site.folder / name).stat().st_mode) == 0o600
    before = {path: path.read_bytes() for path in site.folder.iterdir()}
    again = mbgate("setup", "-c", site.file)
    assert again.returncode == 0 and site.tokens["setup"] in again.stdout
    assert {path: path.read_bytes() for path in site.folder.iterdir()} == before


def test_setup_ends_plain_http_only_when_told_and_keeps_the_file_if_it_cannot(start):
    gateway = start("[gateway]\nstatus_unit = 9\n[http]\nbind = 127.0.0.1:0\n")
    text = gateway.config_path.read_text()
    result = mbgate("setup", "-c", gateway.config_path)
    assert result.returncode == 2 and "--bind" in result.stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        bind = f"127.0.0.1:{taken.getsockname()[1]}"
        result = mbgate("setup", "-c", gateway.config_path, "--bind", bind)
    assert result.returncode == 1 and "is as it was" in result.stderr
    assert gateway.config_path.read_text() == text


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_another_user_gets_the_file_but_not_the_secrets(tmp_path):
    user = pwd.getpwnam("nobody")
    file = tmp_path / "mbgate.ini"
    assert mbgate("setup", "-c", file, "--user", user.pw_name).returncode == 0
    assert os.readlink(file) == "editable/mbgate.ini" and "[http]" in file.read_text()
    assert file.stat().st_uid == (tmp_path / "editable").stat().st_uid == user.pw_uid
    secret = (tmp_path / "setup-token").stat()
    assert (secret.st_uid, secret.st_gid, stat.S_IMODE(secret.st_mode)) == (user.pw_uid, 0, 0o400)


def test_each_token_on_each_route(site):
    routes = (ROOT / "src/services/api/routes.c").read_text()
    assert routes.count('"/api/') == len(ROUTES)
    for needed, method, path in ROUTES:
        for token in RIGHTS:
            status, _ = site.ask(method, path, None if method == "GET" else {}, token=token)
            if token in (None, "wrong"):
                assert status == 401, (token, path)
            else:
                is_allowed = RIGHTS.index(token) >= RIGHTS.index(needed)
                assert (status not in (401, 403)) == is_allowed, (token, method, path, status)
    assert [site.ask("GET", "units", token=each)[1]["may_set_up"] for each in RIGHTS[2:]] == [
        False,
        False,
        True,
    ]


def test_a_guesser_is_slowed_and_logged_and_shuts_nobody_out(site):
    site.get("status")
    for number in range(12):
        assert site.ask("GET", "status", token=f"guess{number}", source="127.0.0.2")[0] == 401
    site.gateway.wait_log("127.0.0.2.* has sent a wrong token")
    waiting = [site.send("GET", "status", token=f"more{n}", source="127.0.0.2") for n in range(3)]
    site.get("config/file")
    assert [answer(each)[0] for each in waiting] == [401] * 3
    assert site.ask("GET", "status", source="127.0.0.3")[0] == 200


def test_the_setup_token_never_travels_in_the_clear(tmp_path):
    (tmp_path / "c.ini").write_text("[http]\nbind = 0.0.0.0:8502\nsetup_token_file = t\n")
    result = mbgate("check", "-c", tmp_path / "c.ini")
    assert result.returncode == 3 and "c.ini:3:" in result.stderr


def test_a_form_changes_its_lines_and_no_others_and_can_be_undone(site):
    former = site.file.read_text()
    status, body = site.preview(
        {"kind": "bus", "name": "line", "key": "units", "values": ["1-2"]},
        {"kind": "unit", "name": "2", "key": "name", "values": ["Fan ; <b> #2"]},
    )
    assert (status, body["cautions"]) == (200, []) and site.file.read_text() == former
    assert body["text"].startswith(former.replace("units = 1 ;", "units = 1-2 ;"))
    assert site.save(body["text"])[0] == 200
    assert site.gateway.master().read(0, unit=2) == [plain_value(2, "holding", 0)]
    assert site.get("units/2")["name"] == "Fan ; <b> #2"
    site.gateway.wait_log(r"127.0.0.1:\d+ changes the configuration: .*units.*name")
    assert site.save(site.get("config/file")["previous"])[0] == 200
    assert site.file.read_text() == former


@pytest.mark.parametrize("value", ["a\n[http]\nbind = 0.0.0.0:1", "a\rb", "\"' ;"])
def test_a_value_cannot_become_another_line(site, value):
    status, body = site.preview({"kind": "unit", "name": "1", "key": "name", "values": [value]})
    assert status == 400, body


def test_errors_come_with_their_lines_and_change_nothing(site):
    former = site.file.read_text()
    status, body = site.save(former.replace("115200", "fast").replace("8N1", "9X9"))
    assert status == 400 and [error["line"] for error in body["errors"]] == [6, 7]
    assert site.file.read_text() == former


def test_of_two_editors_at_once_one_wins_whole(site):
    file = site.get("config/file")
    texts = [f"{file['text']}# editor {number}\n" for number in range(4)]
    puts = [site.send("PUT", "config/file", {**file, "text": text}) for text in texts]
    statuses = [answer(put)[0] for put in puts]
    assert sorted(statuses) == [200, 409, 409, 409]
    assert site.file.read_text() == texts[statuses.index(200)]


def test_a_reload_that_fails_puts_the_file_back(site):
    former = site.file.read_text()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, body = site.add(f"[listen more]\nbind = 127.0.0.1:{taken.getsockname()[1]}\n")
    assert status == 400 and "in use" in body["error"]
    assert site.file.read_text() == former and not site.get("status")["last_reload_failed"]


def test_a_disk_without_room_leaves_the_file_whole(tmp_path, start):
    site = Site(tmp_path, start, before=["sh", "-c", 'trap "" XFSZ; exec "$@"', "sh"])
    resource.prlimit(site.gateway.process.pid, resource.RLIMIT_FSIZE, (50_000, 50_000))
    before = {path: path.read_bytes() for path in site.folder.iterdir()}
    status, body = site.add("# filler\n" * 10_000)
    assert status >= 500 and "too large" in body["error"]
    assert {path: path.read_bytes() for path in site.folder.iterdir()} == before


def test_the_token_cannot_widen_its_rights_or_open_files(site):
    secret = site.folder / "console.key"
    former = site.file.read_text()
    for lines in [
        "[gateway]\nlog_level = debug\n",
        "[HTTP]\nhosts = elsewhere\n",
        f"[unit 1]\nprofile = {secret}\n",
        "[unit 1]\nprofile = uploads/../console.key\n",
        f"[bus other]\ndevice = {secret}\n",
        "[bus other]\ndevice = /dev/null\n",
        "[mqtt]\nconnect = 127.0.0.1:1\nusername = u\npassword_file = setup-token\n",
    ]:
        for status, body in site.add(lines), site.preview(text=former + lines):
            assert status == 403 and "PRIVATE KEY" not in json.dumps(body), lines
    assert site.file.read_text() == former


def test_a_password_is_never_shown_nor_sent_to_another_broker(site):
    with Broker(site.folder.parent) as broker:
        lines = f"[mqtt]\nconnect = 127.0.0.1:{broker.port}\nusername = u\n"
        assert site.add(lines, password="hush-hush")[0] == 200
        assert "hush-hush" not in json.dumps([site.get("config/file"), site.get("config")])
        text = site.file.read_text()
        moved = text.replace(f"127.0.0.1:{broker.port}", f"localhost:{broker.port}")
        status, body = site.save(moved)
        assert status == 403 and "type the password again" in body["error"]
        assert site.save(moved, password="hush-hush")[0] == 200


def test_what_would_be_lost_is_said_first(tmp_path, start, line):
    rules = "[client plc]\nfrom = 127.0.0.1\n[unit 1]\nowner = plc\n"
    site = Site(tmp_path, start, LISTENER + serial_bus(line) + rules)
    site.gateway.master().read(0)
    for change, words in [
        ({"kind": "client", "name": "plc", "key": "from", "values": ["127.0.0.9"]}, "this console"),
        ({"kind": "unit", "name": "1", "key": "owner", "values": []}, "no longer own unit 1"),
        ({"kind": "bus", "name": "line", "key": "baud", "values": ["9600"]}, "will be closed"),
        ({"kind": "listen", "name": "plant", "delete": True}, "1 master will lose"),
    ]:
        (caution,) = site.preview(change)[1]["cautions"]
        assert words in caution


def test_a_table_draws_questions_and_then_becomes_a_profile(site):
    table = b"Register;Name;Type\n40002;Level;uint16\n"
    status, body = site.ask("POST", "config/import?name=t.csv", table)
    assert status == 200 and "profile" not in body
    assert {"--numbering"} == {each["option"] for each in body["questions"][0]["answers"]}
    query = urlencode({"options": json.dumps([["--numbering", "modicon"]])})
    profile = site.ask("POST", f"config/import?{query}", table)[1]["profile"]
    assert site.add(f"[unit 1]\nprofile = {profile}\n")[0] == 200
    assert site.get("units/1/points/level")["value"] == plain_value(1, "holding", 1)
    assert site.ask("POST", "config/profiles", b"[point x]\nholding = many\n")[0] == 400


def test_a_free_port_is_listed_by_its_stable_name_and_scanned(site, sim):
    spare = sim.line("spare", baud=115200, format="8N1", delivery="instant").device(3)
    (site.ports / "usb-Acme").symlink_to(spare.path)
    (port,) = site.get("config/choices")["ports"]
    assert port["path"] == str(site.ports / "usb-Acme")
    report = site.scan(device=port["path"], baud="115200", format="8N1", slaves="3")
    assert [device["slave"] for device in report["devices"]] == [3]
    assert {"key": "device", "value": port["path"]} in report["sections"][1]["entries"]
    assert site.ask("POST", "config/scan", {"device": str(site.file)})[0] == 403


def test_a_scan_of_a_bus_in_use_only_reads_and_changes_no_state(tmp_path, start, line):
    site = Site(tmp_path, start, LISTENER + serial_bus(line, "units = 3"))
    report = site.scan(device=line.path, slaves="2-3")
    assert report["bus"] == "line" and [device["slave"] for device in report["devices"]] == [2]
    assert {frame.data[1] for frame in line.frames("request")} <= {3, 43}
    status = site.get("status")
    assert status["problems"] == [] and all(d["state"] == "unknown" for d in status["devices"])


def test_a_scan_shows_progress_and_ends_when_cancelled_or_at_a_reload(site):
    for end in lambda: site.ask("DELETE", "config/scan"), lambda: site.add("# more\n"):
        assert site.ask("POST", "config/scan", {"bus": "line"})[0] == 200
        wait_for(lambda: "progress" in site.get("config/scan"))
        assert site.ask("POST", "config/scan", {"bus": "line"})[0] == 409
        assert site.gateway.master().read(0) == [plain_value(1, "holding", 0)]
        assert end()[0] == 200
        assert site.scan_result()["state"] == "cancelled"


def test_the_command_and_the_console_take_advice_alike(tmp_path, start, sim):
    line = sim.line("line", baud=115200, format="8N1").device(1)
    line.fault(None, "echo")
    site = Site(tmp_path, start, LISTENER + serial_bus(line, "units = 1 ; pump"))
    master = site.gateway.master()
    advice = wait_for(lambda: master.read(0) and site.get("status")["advice"])
    expected = site.preview(advice=advice)[1]["text"]
    result = mbgate("reload", "--advice", "-c", site.file)
    assert result.returncode == 0 and "taken: [bus line] echo = yes" in result.stdout
    assert site.file.read_text() == expected and "; pump\necho = yes\n" in expected
    assert site.get("status")["advice"] == []
    assert "no advice" in mbgate("reload", "--advice", "-c", site.file).stdout
