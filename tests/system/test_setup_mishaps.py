"""Setting up meets stops, reloads, outsize requests, and files that the gateway's user controls."""

import http.client
import os
import pwd
import re
import signal
import stat
from pathlib import Path

import pytest
from gateway import PATIENCE_S, mbgate
from plant import answer
from setting_up import LISTENER, Site, serial_bus

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root acts for another user")


@pytest.fixture
def line(sim):
    return sim.line("line", baud=115200, format="8N1", delivery="instant").device("1-2")


@pytest.fixture
def site(tmp_path, start, line):
    return Site(tmp_path, start, LISTENER + serial_bus(line, "units = 1, 9"))


def test_a_guess_counts_even_if_its_body_is_too_large(site):
    connection = http.client.HTTPSConnection(
        "127.0.0.1", site.port, timeout=PATIENCE_S, context=site.context
    )
    headers = {"Authorization": "Bearer guess", "Content-Length": "5000"}
    connection.request("PUT", "/api/config/file", headers=headers)
    assert answer(connection)[0] == 413
    site.gateway.wait_log("has sent a wrong token")


def test_a_stop_in_the_middle_of_a_save_leaves_the_file_that_has_run(site):
    text = b"[point x]\naddress = 0\n"
    name = site.ask("POST", "config/profiles", text)[1]["profile"]
    assert site.add(f"[unit 1]\nprofile = {name}\n")[0] == 200
    file = site.get("config/file")
    (site.folder / name).unlink()
    os.mkfifo(site.folder / name)  # The save waits here, as it would for a slow disk.
    put = site.send("PUT", "config/file", {**file, "text": file["text"] + "# untried\n"})
    with open(site.folder / name, "wb") as disk:
        site.gateway.process.send_signal(signal.SIGTERM)
        with pytest.raises(OSError):
            put.getresponse()
        disk.write(text)
    assert site.gateway.process.wait(PATIENCE_S) == 0
    assert site.file.read_text() == file["text"]


def test_a_key_with_many_values_takes_little_memory(site):
    def peak_kib():
        status = Path(f"/proc/{site.gateway.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1])

    before = peak_kib()
    values = ["x" * 100] * 2000
    assert site.preview({"kind": "unit", "name": "1", "key": "poll", "values": values})[0] == 400
    assert peak_kib() - before < 100_000


def test_a_password_that_is_too_long_is_refused_before_it_is_stored(site):
    lines = "[mqtt]\nconnect = 127.0.0.1:1\nusername = u\n"
    assert site.add(lines, password="p" * 1024)[0] == 400
    assert not (site.folder / "uploads").exists()


def test_a_second_scan_asks_again_what_only_the_first_has_found(site):
    site.gateway.master().read(0)
    for _ in range(2):
        report = site.scan(bus="line", slaves="1-2")
        assert (report["known"], [each["slave"] for each in report["devices"]]) == ([1], [2])


def test_a_scan_spares_the_address_that_a_device_replies_from(tmp_path, start, line):
    site = Site(tmp_path, start, LISTENER + serial_bus(line, "units = 9\nreply_address = 3"))
    site.scan(bus="line", slaves="2-3")
    assert {frame.data[0] for frame in line.frames("request")} == {2}


def test_a_bus_may_go_while_it_is_scanned_and_a_device_describes_itself(site, line):
    assert site.ask("POST", "config/scan", {"bus": "line", "slaves": "20-99"})[0] == 200
    walk = site.send("POST", "config/sunspec", {"unit": 9})
    line.wait_frames(1, "request", 9)
    text = site.preview({"kind": "bus", "name": "line", "delete": True})[1]["text"]
    assert site.save(text)[0] == 200
    assert answer(walk)[0] == 503 and site.scan_result()["state"] == "cancelled"


@as_root
def test_root_writes_advice_only_into_a_file_that_it_has_named(site):
    result = mbgate("reload", "--advice")
    assert result.returncode == 2 and "-c" in result.stderr


@as_root
def test_secrets_from_an_earlier_run_become_readable_but_planted_ones_are_refused(tmp_path):
    user, token = pwd.getpwnam("nobody"), tmp_path / "setup-token"
    command = ["setup", "-c", tmp_path / "mbgate.ini", "--user", user.pw_name]
    token.write_text("earlier\n")
    os.chown(token, user.pw_uid, 0)
    result = mbgate(*command)
    assert result.returncode == 1 and "remove it" in result.stderr
    os.chown(token, 0, 0)
    token.chmod(0o600)
    assert "earlier" in mbgate(*command).stdout
    assert (token.stat().st_uid, stat.S_IMODE(token.stat().st_mode)) == (user.pw_uid, 0o400)


@as_root
def test_the_gateways_user_gets_nothing_out_of_a_second_run(tmp_path):
    file, secret = tmp_path / "mbgate.ini", tmp_path / "secret"
    assert mbgate("setup", "-c", file, "--user", "nobody").returncode == 0
    secret.write_text("for root alone\n")
    secret.chmod(0o600)
    file.write_text(file.read_text().replace("= setup-token", "= secret"))
    result = mbgate("setup", "-c", file, "--user", "nobody")
    assert result.returncode == 1 and "for root alone" not in result.stdout


@as_root
def test_no_token_is_put_where_the_gateways_user_could_replace_it(tmp_path):
    os.chown(tmp_path, pwd.getpwnam("nobody").pw_uid, 0)
    result = mbgate("setup", "-c", tmp_path / "mbgate.ini", "--user", "nobody")
    assert result.returncode == 2 and not (tmp_path / "setup-token").exists()
