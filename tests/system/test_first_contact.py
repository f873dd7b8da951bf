"""mbgate scan --host and mbgate run --connect, on devices that are no gateways."""

import pytest
from gateway import MBGATE, mbgate


def scan(line, *words):
    result = mbgate("scan", "--host", line.endpoint, *words)
    assert result.returncode == 0, result.stderr
    return result.stdout


def first_read(start, config, unit):
    """The configuration works at once, without a second try by the master."""
    return start(config.replace("127.0.0.1:502 ", "127.0.0.1:0 ")).master().read(5, unit=unit)


def test_a_device_that_ignores_other_unit_ids_is_scanned_quickly(sim, start):
    line = sim.line(protocol="tcp").device(1).device(20, delay="300ms")
    config = scan(line, "--slaves", "1-25")
    assert "units = 1, 20\n" in config and "connect_delay" not in config
    assert first_read(start, config, 20) == [20005]


def test_a_slow_device_gets_a_timeout_that_works(sim, start):
    line = sim.line(protocol="tcp").device(1, delay="3200ms")
    config = scan(line, "--slaves", "1")
    assert "[unit 1]\ntimeout = 4" in config and "connect_delay" not in config
    assert first_read(start, config, 1) == [1005]


def test_a_device_that_is_deaf_after_connecting_gets_a_connect_delay(sim, start):
    line = sim.line(protocol="tcp").device(1)
    line.fault(None, "deaf-on-connect", delay="800ms")
    config = scan(line, "--slaves", "1")
    assert "connect_delay = 1500ms\n" in config
    assert first_read(start, config, 1) == [1005]


def test_a_device_that_answers_to_any_unit_id_is_one_device(sim):
    line = sim.line(protocol="tcp").device("0-255")
    assert "units = 1\n" in scan(line)
    assert "units = 1-4\n" in scan(line, "--slaves", "1-4")


def test_a_device_that_refuses_other_unit_ids_is_listed_by_its_own(sim):
    line = sim.line(protocol="tcp").device("0-255")
    line.fault("0-9", "exception", code=4)
    line.fault("11-255", "exception", code=4)
    assert "units = 10\n" in scan(line)


def test_a_stick_tells_its_serial_number(sim, start):
    line = sim.line(protocol="solarman", logger=2712345678).device(1)
    config = scan(line, "--protocol", "solarman", "--slaves", "1")
    assert "protocol = solarman\nlogger = 2712345678\nunits = 1\n" in config
    assert first_read(start, config, 1) == [1005]
    result = mbgate("scan", "--host", line.endpoint, "--protocol", "solarman", "--logger", 7)
    assert result.returncode == 4 and "set logger = 2712345678" in result.stderr


def test_a_refused_connection_is_named(sim):
    line = sim.line(protocol="tcp")
    line.unplug()
    result = mbgate("scan", "--host", line.endpoint)
    assert result.returncode == 4 and "Connection refused" in result.stderr


@pytest.mark.parametrize("protocol", ["tcp", "udp", "rtu-over-tcp", "solarman"])
def test_one_command_shares_a_network_device(sim, start, protocol):
    units = (0, 1, 255) if protocol in ("tcp", "udp") else (1, 255)
    line = sim.line(protocol=protocol)
    for unit in units:
        line.device(unit).set(unit, "holding", 5, 100 + unit)
    flags = ["--logger", "1234567890"] if protocol == "solarman" else []
    flags += ["--protocol", protocol] if protocol != "tcp" else []
    command = [MBGATE, "run", "--connect", line.endpoint, "--listen", "127.0.0.1:0", *flags]
    gateway = start(command=command)
    for unit in units:
        assert gateway.master().read(5, unit=unit) == [100 + unit]
    assert "warning" not in gateway.log()
