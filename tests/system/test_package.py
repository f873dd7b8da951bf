"""What is installed keeps up with the program. tools/test-platforms tries the package itself."""

import os
import re
import shutil
import signal
import subprocess

import pytest
from gateway import BUILD, MBGATE, ROOT, mbgate

PACKAGING = ROOT / "packaging"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def commands():
    return re.findall(r"^  ([a-z]+) ", mbgate("--help").stdout, re.M)


def flags_in(text):
    return set(re.findall(r"(?<![\w-])(--[a-z][a-z-]*|-[A-Za-z]\b)", text))


def flags_of(command):
    return flags_in(mbgate(command, "--help").stdout.split("\nExample")[0])


def man_page(name):
    return (PACKAGING / "man" / name).read_text().replace("\\-", "-")


def complete(*words):
    script = """source "$1"; shift
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        _mbgate "$1" "${@: -1}" "${@: -2:1}"; printf '%s\\n' "${COMPREPLY[@]}" """
    output = run("bash", "-c", script, "-", PACKAGING / "completion.bash", MBGATE, *words)
    return set(output.splitlines())


def install(destination, prefix):
    run("cmake", "--install", BUILD, "--prefix", prefix, env={**os.environ, "DESTDIR": destination})


def test_the_man_page_has_every_command_with_its_flags():
    sections = re.findall(r"^\.SS (.*?)\n(.*?)(?=^\.S[SH])", man_page("mbgate.1"), re.M | re.S)
    described = {name: flags_in(text) for names, text in sections for name in names.split(", ")}
    assert list(described) == commands()
    for command in commands():
        assert flags_of(command) - described[command] == {"-h", "--help"}, command


def test_mbsims_man_page_has_every_command():
    assert flags_in(run(BUILD / "mbsim", "--help")) - flags_in(man_page("mbsim.1")) == set()


def test_the_configurations_man_page_has_every_key():
    keys = set(re.findall(r'^    \{"(\w+)", &', (ROOT / "src/config/options.c").read_text(), re.M))
    tags = re.findall(r"^\.TP\n\.BR? (.*)", man_page("mbgate.ini.5"), re.M)
    assert keys == set(re.sub(r'".*?"', " ", " ".join(tags)).split())


def test_completion_offers_every_command_and_flag():
    assert complete("") == {*commands(), "--help", "--version"}
    for command in commands():
        assert complete(command, "-") == flags_of(command)


def test_completion_offers_values(tmp_path):
    profiles = {path.stem for path in (ROOT / "conf/profiles").glob("*.ini")}
    assert complete("read", "--profile", "") == profiles
    assert complete("read", "--unit", "3", "h") == {"holding"}
    (tmp_path / "my plant.ini").touch()
    assert complete("check", "-c", tmp_path / "my") == {f"{tmp_path}/my plant.ini"}


def test_install(tmp_path):
    """One test, since installations from one build cannot run at the same time."""
    root = tmp_path / "root"
    install(root, "/usr")
    files = {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()}
    assert {name for name in files if not name.startswith("usr/share/doc/mbgate/")} == {
        "etc/mbgate/mbgate.ini",
        "usr/bin/mbgate",
        "usr/bin/mbsim",
        "usr/lib/systemd/system/mbgate.service",
        "usr/lib/sysusers.d/mbgate.conf",
        "usr/share/bash-completion/completions/mbgate",
        "usr/share/man/man1/mbgate.1.gz",
        "usr/share/man/man1/mbsim.1.gz",
        "usr/share/man/man5/mbgate.ini.5.gz",
    }
    assert "usr/share/doc/mbgate/docs/configuration.md" in files

    config = root / "etc/mbgate/mbgate.ini"
    settings = run(root / "usr/bin/mbgate", "check", "-c", config)
    assert re.findall(r"^(?:bind|device|connect) *= *(\S+)", settings, re.M) == ["127.0.0.1:502"]

    config.write_text("mine")
    install(root, "/usr/local")
    assert config.read_text() == "mine"
    unit = (root / "usr/local/lib/systemd/system/mbgate.service").read_text()
    assert "ExecStart=/usr/local/bin/mbgate run -c /etc/mbgate/mbgate.ini\n" in unit

    install("", tmp_path / "opt")
    unit = (tmp_path / "opt/lib/systemd/system/mbgate.service").read_text()
    assert f"={tmp_path}/opt/bin/mbgate run -c {tmp_path}/opt/etc/mbgate/mbgate.ini\n" in unit
    assert (tmp_path / "opt/etc/mbgate/mbgate.ini").exists()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "mbgate.service"
    text = (ROOT / "conf/mbgate.service").read_text()
    unit.write_text(text.replace("/usr/bin/mbgate", str(MBGATE)))
    assert "mbgate" not in run("systemd-analyze", "verify", "--man=no", unit)


@pytest.mark.skipif("without HTTP" in mbgate("--version").stdout, reason="built without HTTP")
def test_the_daemonsets_configuration_is_valid(tmp_path):
    text = (ROOT / "conf/kubernetes.yaml").read_text()
    config = re.search(r"mbgate.ini: \|\n(.*?)^---", text, re.M | re.S)[1]
    (tmp_path / "mbgate.ini").write_text(config)
    assert "warning" not in run(MBGATE, "check", "-c", tmp_path / "mbgate.ini")


def test_the_health_check_tells_a_running_gateway_from_a_stuck_one(start, tmp_path):
    env = {"NOTIFY_SOCKET": str(tmp_path / "mbgate-health"), "WATCHDOG_USEC": "20000000"}
    config = "[gateway]\nstatus_unit = 1\n[listen a]\nbind = 127.0.0.1:0"
    gateway = start(config, env={**env, "WATCHDOG_USEC": "100000"})

    def check(**changes):
        done = subprocess.run([BUILD / "mbgate-health"], env=env | changes, capture_output=True)
        return done.returncode, done.stderr

    assert check() == check() == (0, b"")
    gateway.process.send_signal(signal.SIGSTOP)
    os.waitpid(gateway.process.pid, os.WUNTRACED)
    stuck = check(WATCHDOG_USEC="200000")
    gateway.process.send_signal(signal.SIGCONT)
    assert stuck == (1, b"mbgate-health: mbgate's loop does not run\n")

    (tmp_path / "notify").touch()
    assert check(NOTIFY_SOCKET=str(tmp_path / "notify"))[0] == 1
    assert (tmp_path / "notify").is_file()
