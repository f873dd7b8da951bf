"""The HTTP server: its routes, its guards and its limits."""

import http.client
import json
import re
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from gateway import PATIENCE_S, ROOT, mbgate, read_pdu, wait_for
from operating import LISTEN, bus_section, exception_of, fast_line

HTTP = LISTEN + "[gateway]\nstatus_unit = 200\n[http]\nbind = 127.0.0.1:0\n"


def client(gateway):
    return http.client.HTTPConnection("127.0.0.1", gateway.port("http"), timeout=2 * PATIENCE_S)


def ask(connection, path, method="GET", body=None, **headers):
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    return response


def get(gateway, path, **options):
    connection = client(gateway)
    try:
        return ask(connection, path, **options)
    finally:
        connection.close()


def raw(gateway, data=b""):
    connection = socket.create_connection(("127.0.0.1", gateway.port("http")), PATIENCE_S)
    connection.sendall(data)
    return connection


def first_bytes(connection):
    try:
        return connection.recv(100)
    except ConnectionResetError:
        return b""


def promtool(*arguments, text=None):
    result = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_health_stays_good_while_an_adapter_is_unplugged(sim, start):
    line = fast_line(sim)
    gateway = start(HTTP + bus_section(line))
    gateway.master().read(0)
    assert json.loads(get(gateway, "/healthz").text) == {"status": "ok", "buses": {"bus": "up"}}
    line.unplug()
    wait_for(lambda: '"down"' in get(gateway, "/healthz").text)
    assert get(gateway, "/healthz").status == 200
    status = json.loads(get(gateway, "/api/status").text)
    assert status["buses"][0]["reason"] and status["devices"][0]["state"] == "unreachable"
    assert 'mbgate_bus_up{bus="bus"} 0\n' in get(gateway, "/metrics").text


def test_metrics(sim, start):
    units = '[unit 1]\nname = 3" \\ Süd\ncache = holding 0-9 1h\n[unit 2]\n'
    units += "[unit 7]\ntimeout = 10ms\nretries = 0\nresync = off\n"
    gateway = start(HTTP + bus_section(fast_line(sim)) + units)
    master = gateway.master()
    for _ in range(3):
        master.read(0)
        assert exception_of(master.read, 0, unit=7) == 0x0B
    text = get(gateway, "/metrics").text
    promtool("check", "metrics", text=text)
    assert {
        "mbgate_requests_total 6",
        "mbgate_masters 1",
        'mbgate_bus_up{bus="bus"} 1',
        'mbgate_bus_faults_total{bus="bus",cause="timeout"} 3',
        'mbgate_bus_faults_total{bus="bus",cause="damaged"} 0',
        'mbgate_bus_answer_seconds_bucket{bus="bus",le="+Inf"} 6',
        'mbgate_device_info{bus="bus",address="1",unit="1",name="3\\" \\\\ Süd"} 1',
        'mbgate_device_online{bus="bus",address="1"} 1',
        'mbgate_device_online{bus="bus",address="7"} 0',
        'mbgate_device_cache_hits_total{bus="bus",address="1"} 2',
        'mbgate_device_response_seconds_count{bus="bus",address="1"} 1',
    } - set(text.splitlines()) == set()
    assert 'mbgate_device_online{bus="bus",address="2"}' not in text


def test_the_alerts_and_the_manual_name_real_metrics(start):
    names = set(re.findall(r"# TYPE (\w+)", get(start(HTTP), "/metrics").text))
    alerts = ROOT / "conf/prometheus-alerts.yml"
    promtool("check", "rules", alerts)
    assert set(re.findall(r"mbgate_\w+", alerts.read_text().replace("_bucket", ""))) <= names
    assert set(re.findall(r"`(mbgate_\w+)`", (ROOT / "docs/http.md").read_text())) == names


def test_methods_and_headers_on_one_connection(start):
    connection = client(start(HTTP))
    for method, path, status in [
        ("GET", "/api/status?x=1", 200),
        ("HEAD", "/healthz", 200),
        ("POST", "/api/status", 405),
        ("GET", "/api/status/", 404),
        ("GET", "/%ff", 404),
        ("GET", "/metrics", 200),
    ]:
        response = ask(connection, path, method, "{}" if method == "POST" else None)
        assert (response.status, response.will_close) == (status, False)
        assert response.headers["X-Content-Type-Options"] == "nosniff"
        assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
        assert "Access-Control-Allow-Origin" not in response.headers
    response = ask(connection, "/metrics", "HEAD")
    assert (response.status, response.text) == (200, "")


def test_host_check(start):
    gateway = start(HTTP + "hosts = gate.example\n")
    known = ["192.0.2.1:80", "[::1]:8502", "LOCALHOST", "gate.example.:1", socket.gethostname()]
    unknown = ["other.example", "localhost.example", "127.0.0.1.example", "[::1", "localhost:x"]
    unknown += ["gate.example.org", "a" * 300]
    for host in known + unknown:
        for path in "/healthz", "/api/status":
            assert get(gateway, path, Host=host).status == (200 if host in known else 403), host
    assert b" 200 " in first_bytes(raw(gateway, b"GET /healthz HTTP/1.0\r\n\r\n"))


def test_token(start, tmp_path):
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfs3cret\r\n")
    gateway = start(HTTP + f"token_file = {tmp_path}/token\n")
    assert get(gateway, "/healthz").status == 200
    for path in "/api/status", "/metrics", "/absent":
        response = get(gateway, path)
        assert response.status == 401 and "Bearer" in response.headers["WWW-Authenticate"]
    for wrong in "Bearer s3cre", "Bearer s3cret1", "Bearer", "s3cret", "Bearer " + "s" * 2000:
        assert get(gateway, "/metrics", Authorization=wrong).status == 401
    assert get(gateway, "/metrics", Authorization="bearer s3cret").status == 200


@pytest.mark.parametrize(
    "content, cause",
    [(None, "No such file"), (b" \n", "empty"), (b"a\nb", "one line"), (b"a" * 513, "at most")],
    ids=["absent", "empty", "lines", "long"],
)
def test_a_bad_token_file_is_an_error(tmp_path, content, cause):
    if content:
        (tmp_path / "token").write_bytes(content)
    (tmp_path / "a.ini").write_text(HTTP + f"token_file = {tmp_path}/token\n")
    result = mbgate("run", "-c", tmp_path / "a.ini")
    assert result.returncode != 0 and "token_file" in result.stderr and cause in result.stderr


def test_it_follows_a_reload(start, tmp_path):
    without = HTTP.partition("[http]")[0]
    gateway = start(without)
    assert gateway.reload(HTTP)
    connection = client(gateway)
    assert ask(connection, "/metrics").status == 200

    (tmp_path / "token").write_text("one")
    assert gateway.reload(HTTP + f"token_file = {tmp_path}/token\nhosts = new.example\n")
    assert ask(connection, "/metrics").status == 401
    (tmp_path / "token").write_text("")
    assert not gateway.reload()
    assert ask(connection, "/metrics", Authorization="Bearer one", Host="new.example").status == 200

    assert gateway.reload(without)
    assert first_bytes(connection.sock) == b""


def test_oversized_requests_are_cut_off(start):
    gateway = start(HTTP)
    post = b"POST /api/status HTTP/1.1\r\nHost: localhost\r\n"
    assert b" 413 " in first_bytes(raw(gateway, post + b"Content-Length: 4097\r\n\r\n"))
    chunks = b"Transfer-Encoding: chunked\r\n\r\n" + (b"400\r\n" + bytes(1024) + b"\r\n") * 5
    assert first_bytes(raw(gateway, post + chunks)) == b""
    answer = first_bytes(raw(gateway, post + b"X: " + b"x" * 20000 + b"\r\n\r\n"))
    assert answer[9:12] in (b"", b"431")
    assert get(gateway, "/healthz").status == 200


def test_a_slow_drip_is_cut_off(start):
    connection = raw(start(HTTP), b"GET /healthz HTTP/1.1\r\nX: ")
    with pytest.raises(ConnectionError):
        for _ in range(10 * 2 * PATIENCE_S):
            connection.sendall(b"x")
            time.sleep(0.1)


def test_stalled_clients_give_way(start):
    gateway = start(HTTP)
    stalled = []
    for _ in range(10):
        stalled += [raw(gateway, b"GET /") for _ in range(20)]
        assert get(gateway, "/healthz").status == 200
    assert first_bytes(stalled[0]) == b""


def test_it_sleeps_while_idle(start):
    gateway = start(HTTP)
    get(gateway, "/metrics")

    def activity():
        process = Path(f"/proc/{gateway.process.pid}")
        switches = re.findall(r"ctxt_switches:\s+(\d+)", (process / "status").read_text())
        return switches, (process / "stat").read_text().split()[13:15]

    def slept():
        before = activity()
        time.sleep(1.2)
        return activity() == before

    wait_for(slept, "a second without a wake-up")


def test_a_large_plant_is_capped_and_says_so(sim, start):
    """Each bus has 256 devices, of which 33 are asked, which is enough to be listed."""
    config = HTTP.replace(LISTEN, "")
    for n in range(128):
        config += f"[bus b{n}]\ndevice = {sim.directory}/absent{n}\nbaud = 9600\nformat = 8N1\n"
        config += f"[listen l{n}]\nbind = 127.0.0.1:0\nbus = b{n}\n"
    gateway = start(config)
    for n in range(128):
        master = gateway.master(f"l{n}")
        for unit in range(1, 34):
            master.send(read_pdu(0), unit)
        for _ in range(33):
            master.receive()
    status = json.loads(get(gateway, "/api/status").text)
    assert [len(status[key]) for key in ("buses", "devices", "masters")] == [128, 4096, 128]
    assert status["devices_omitted"] == 128

    unfinished = [raw(gateway, b"GET /metrics HTTP/1.0\r\n\r\n") for _ in range(8)]
    assert all(b" 200 " in first_bytes(connection) for connection in unfinished)
    gateway.stop()


def test_a_flood_is_served_and_so_are_masters(sim, start):
    gateway = start(HTTP + bus_section(fast_line(sim)))
    master = gateway.master()

    def scrape(_):
        connection = client(gateway)
        return [json.loads(ask(connection, "/api/status").text)["requests"] for _ in range(10)]

    with ThreadPoolExecutor(30) as pool:
        scrapes = pool.map(scrape, range(30))
        assert [master.read(n)[0] for n in range(50)] == list(range(1000, 1050))
        assert all(counts == sorted(counts) for counts in scrapes)
