"""Step 4 of the walk-through, typed in from the page, prints what the page says."""

import os
import re
import subprocess

from gateway import BUILD, PATIENCE_S, ROOT, mbgate

PAGE = (ROOT / "docs/first-contact.md").read_text()
BLOCKS = re.findall(r"```(\w*)\n(.*?)```", PAGE.split("\n## ")[4], re.DOTALL)
VARYING = r"\d\d:\d\d:\d\d\.\d+|[\d.]+ ms +|[\d.]+ ms|127\.0\.0\.1:\d+"


def steady(text):
    return re.sub(" +", " ", re.sub(VARYING, "#", text))


def type_into_shell(block, directory):
    commands = re.findall(r"^\$ (.*)", block, re.MULTILINE)
    printed = subprocess.run(
        ["sh", "-c", "\n".join(commands + ["wait"])],
        cwd=directory,
        env={**os.environ, "PATH": f"{BUILD}:{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=PATIENCE_S,
    ).stdout
    for line in block.splitlines():
        if not line.startswith("$ "):
            assert steady(line.removesuffix("...")) in steady(printed), printed


def test_step_4(sim, start, tmp_path, monkeypatch):
    monkeypatch.setenv("MBGATE_RUN_DIR", str(tmp_path / "run"))
    line = sim.line(baud=9600, format="8N1").device(3, "weg-wecc300").device(20, "eastron-sdm630")
    site = tmp_path / "site.ini"
    config = mbgate("scan", "--device", line.path, "--slaves", "1-20").stdout
    site.write_text(config.replace(":502 ", ":0 ") + "[unit 3]\nprofile = weg-wecc300\n")
    monkeypatch.chdir(tmp_path)
    gateway = start(command=[BUILD / "mbgate", "run", "-c", site.name])
    for words in ("read holding 100 2", "write speed_reference=30", "write run", "write stop"):
        result = mbgate(*words.split(), "-c", site, "--port", gateway.port(), "--unit", 3)
        assert result.returncode == 0, result.stderr

    assert len(BLOCKS) > 2
    for kind, block in BLOCKS:
        if kind == "console":
            type_into_shell(block.replace("-c site.ini", f"--port {gateway.port()}"), tmp_path)
        else:
            sim.command(*block.split())
