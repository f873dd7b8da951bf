"""Follows a page of the manual as its reader would, but in a folder and on ports of its own."""

import os
import re
import shlex
import socket
import subprocess

from gateway import BUILD, MBGATE, PATIENCE_S, ROOT, wait_for

# After the replacements, none of these may be left in what a test runs.
NOT_OURS = r"sudo|/etc/|/dev/tty|/tmp/bus|\$HOME|0\.0\.0\.0|192\.168\.|:(1?502|4001|8443)\b"
TIMES = r"[\d.]+ (?=ms|Hz)|[\d:.TZ-]{15,}|(?<=127\.0\.0\.1:)\d+"


def section(page, heading):
    """The text under that heading, up to the next one of its rank."""
    text = (ROOT / "docs" / page).read_text()
    return re.search(rf"^## {re.escape(heading)}\n(.*?)(?=^## |\Z)", text, re.M | re.S)[1]


def blocks(text, language=r"\w+"):
    return re.findall(rf"^```({language})\n(.*?)^```", text, re.M | re.S)


def block(text, language, containing=""):
    return next(body for _, body in blocks(text, language) if containing in body)


def shows(output, line):
    """Whether the output has the page's line. Times and blanks may differ, and ... is anything."""

    def plain(text):
        return re.sub(r"[ \t]+", " ", re.sub(TIMES, "", text))

    return all(plain(part).strip() in plain(output) for part in line.split("..."))


class Reader:
    def __init__(self, directory, start):
        self.directory = directory
        self.start = start
        self.gateway = None
        self.replacements = {}
        self.sockets = []
        self.background = None
        self.env = {**os.environ, "PATH": f"{BUILD}:{os.environ['PATH']}"}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for each in self.sockets:
            each.close()
        if self.background:
            self.background.kill()
            self.background.communicate()

    def free_port(self):
        """The port stays bound, so no other test gets it. The gateway can still listen on it."""
        holder = socket.socket()
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self.sockets.append(holder)
        return holder.getsockname()[1]

    def local(self, text):
        """Makes all replacements in one pass, and prefers the longest."""
        olds = sorted(self.replacements, key=len, reverse=True)
        pattern = "|".join(map(re.escape, olds))
        return re.sub(pattern, lambda match: str(self.replacements[match[0]]), text)

    def confined(self, text):
        text = self.local(text)
        assert not re.search(NOT_OURS, re.sub(r";.*", "", text) if text[0] == "[" else text), text
        return text

    def spawn(self, command):
        return subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", self.confined(command)],
            cwd=self.directory,
            env=self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, command, may_fail=False):
        process = self.spawn(command)
        output = process.communicate(timeout=PATIENCE_S)[0]
        assert may_fail or process.returncode == 0, f"{command}\n{output}"
        return output

    def serve(self, file):
        self.gateway = self.start(
            command=["env", "-C", self.directory, MBGATE, "run", "-c", file],
            env={"MBGATE_DEV_DIR": str(self.directory / "dev")},
        )

    def script(self, body):
        """Runs an `sh` block. A gateway that its last line starts keeps running."""
        commands, _, file = body.partition("mbgate run -c ")
        output = self.run(commands)
        if file:
            self.serve(file.strip())
        return output

    def session(self, body, is_patient=False):
        """Runs a `console` block. With patience, a command is repeated until its output fits."""
        output = ""
        for step in re.split(r"^\$ ", body, flags=re.M)[1:]:
            command, *expected = step.splitlines()
            if command.endswith(" & sleep 1"):
                self.background = self.spawn("exec " + command.removesuffix(" & sleep 1"))
                assert self.background.stdout.readline().strip() == expected[0]
                continue

            def missing():
                nonlocal output
                output = self.run(command, may_fail="exception 0x0B" in step)
                if self.background:
                    output += self.background.communicate(timeout=PATIENCE_S)[0]
                    self.background = None
                return [line for line in expected if not shows(output, self.local(line))]

            if is_patient:
                wait_for(lambda: not missing(), step)
            else:
                assert missing() == [], f"{command}\n{output}"
        return output

    def simulate(self, sim, body):
        """Gives the simulator the words of an mbsim command line, and returns its one line."""
        line_words, *devices = re.split(r"--device", self.confined(body).replace("\\\n", ""))
        _, _, name, *settings = shlex.split(line_words)
        line = sim.line(name, **dict(each.split("=") for each in settings))
        for device in devices:
            sim.command("device", *device.split())
        return line
