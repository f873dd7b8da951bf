"""What the tests of status, monitor, HTTP and reload have in common."""

import json
import ssl
import subprocess

import pytest
from gateway import PATIENCE_S, ModbusException, mbgate

ROLE_OID = "1.3.6.1.4.1.50316.802.1"
LISTEN = "[listen plant]\nbind = 127.0.0.1:0\n"


def fast_line(sim, name="bus", addresses="1-3"):
    return sim.line(name, baud=115200, format="8N1", delivery="instant").device(addresses)


def bus_section(line, units="1-9", timeout="10s", name=None):
    return (
        f"[bus {name or line.name}]\ndevice = {line.path}\nbaud = 115200\nformat = 8N1\n"
        f"units = {units}\ntimeout = {timeout}\nmax_wait = 15s\n"
    )


def exception_of(call, *arguments, **options):
    with pytest.raises(ModbusException) as caught:
        call(*arguments, **options)
    return caught.value.code


def status_of(control):
    result = mbgate("status", "--control", control, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def make_certificate(directory, name, role=None):
    """Writes a self-signed NAME.crt and NAME.key. A role is given as bytes."""
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes".split()
    command += ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    if role:
        command += ["-addext", f"{ROLE_OID}=DER:{bytes([0x0C, len(role), *role]).hex()}"]
    subprocess.run(command, cwd=directory, check=True, capture_output=True, timeout=PATIENCE_S)


def tls_listener(directory):
    return (
        f"[listen secure]\nbind = 127.0.0.1:0\nprotocol = tls\nclient_ca = {directory}/client.crt\n"
        f"certificate = {directory}/server.crt\nkey = {directory}/server.key\n"
    )


def tls_master(gateway):
    """A master that shows client.crt, and trusts only what server.crt now holds."""
    context = ssl.create_default_context(cafile=gateway.directory / "server.crt")
    context.check_hostname = False
    context.load_cert_chain(gateway.directory / "client.crt", gateway.directory / "client.key")
    master = gateway.master("secure")
    master.socket = context.wrap_socket(master.socket)
    return master
