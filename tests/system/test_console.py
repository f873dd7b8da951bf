"""The console in a browser, in front of simulated devices."""

import csv
import time
from datetime import datetime

import pytest
from gateway import read_pdu, wait_for
from plant import A1000, CFW09, PLAIN, REMOTE_IO, SOLAR, TOKEN, WECC300, Plant
from selenium.webdriver.common.keys import Keys

AGREE = "dialog .primary"


def visit(browser, unit):
    browser.click(f"#nav a[href='#/unit/{unit}']")
    browser.find(".heading", f"Unit {unit}")
    browser.find(".panel:not(.stale)")


def shown(browser, point):
    return float(browser.find(f"[data-point={point}] .value").text)


def test_each_drive_starts_after_a_question_and_stops_without(sim, start, browser):
    plant = Plant(sim, start)
    browser.open(plant.port, TOKEN)
    for unit, line, ramps, top in [
        (WECC300, plant.bus, 100, 60),
        (A1000, plant.bus, 0x200, 60),
        (CFW09, plant.old, 100, 1800),
    ]:
        line.set(unit, "holding", ramps, 1, 1)
        visit(browser, unit)
        browser.find("[data-point=speed_reference] input").send_keys(Keys.END)
        browser.until(lambda: shown(browser, "speed_reference") == top)
        browser.click("[data-command=run]")
        browser.find("dialog", "may start a motor")
        assert f"unit {unit}: run" not in plant.gateway.log()
        browser.click(AGREE)
        browser.until(lambda: shown(browser, "speed") == top)
        browser.click(".heading .stop")
        browser.until(lambda: shown(browser, "speed") == 0)


def test_outputs_inverter_and_registers(sim, start, browser):
    plant = Plant(sim, start)
    plant.bus.set(REMOTE_IO, "discrete", 2, 1)
    browser.open(plant.port, TOKEN)

    visit(browser, REMOTE_IO)
    browser.find("[data-point=input_2][data-on=true]")
    browser.click("[data-point=output_1]", "unknown")
    browser.find("dialog", "switches all of the others off")
    assert plant.bus.stats()["writes"] == 0
    browser.click(AGREE)
    browser.find("[data-point=output_0][data-on=false]")
    browser.driver.execute_script(
        "for (const n of [0, 5, 3, 5]) document.querySelector(`[data-point=output_${n}]`).click()"
    )
    wait_for(lambda: plant.bus.stats()["writes"] == 5 and plant.outputs() == [1, 1, 0, 1, 0, 0])

    visit(browser, SOLAR)
    browser.type("[data-command=set_tan_phi] input", "0.25\n")
    browser.until(lambda: shown(browser, "tan_phi") == 0.25)

    visit(browser, A1000)
    browser.click(".registers button", "Loopback")
    browser.find(".result", "Loopback passed")
    browser.type("[name=address]", "2")
    browser.type("[name=values]", "9999\n")
    browser.find("dialog", "may start a motor")
    browser.click(AGREE)
    browser.find(".toast.bad", "value not allowed")

    browser.click("[data-command=run]")
    browser.driver.switch_to.active_element.send_keys(Keys.ENTER)
    browser.until(lambda: not browser.all("dialog"))
    browser.click("#nav a", "Traffic")
    browser.find(".frames")
    browser.driver.execute_script(f"location.hash = '#/unit/{PLAIN}'")
    browser.type("[name=count]", "2\n")
    browser.find(".result", "10001")
    assert plant.bus.get(A1000, "holding", 1) == 0


def test_a_pulled_device_and_a_lost_gateway_show(sim, start, browser):
    plant = Plant(sim, start, timeout="200ms")
    browser.open(plant.port, TOKEN)
    visit(browser, A1000)
    plant.bus.offline(A1000)
    browser.find("#state", "Offline")
    browser.find("#notice", "It is offline; it has answered before")
    value = browser.find("[data-point=speed] .value")
    assert value.value_of_css_property("text-decoration-line") == "line-through"
    browser.find(".frame.error", "no reply")
    plant.bus.online(A1000)
    browser.find("#state", "Online")
    browser.click("#nav a", "Overview")
    browser.find(".faults", "offline")
    plant.gateway.stop()
    browser.find("#lost", "does not answer")


def test_hostile_names_stay_text_and_polling_ends(sim, start, browser):
    name = "<img src=x onerror=alert(1)>"
    (sim.directory / "own.ini").write_text(
        f"[device]\ntitle = {name}\n[point a]\naddress = 1\ntype = int16\ntrend = yes\n"
        f"label = =1+1,{name}\ngroup = {name}\n"
    )
    plant = Plant(sim, start, name=name, extra="[unit 11]\nbus = bus\nprofile = ./own.ini\n")
    plant.bus.device(11).set(11, "holding", 1, 65535)
    browser.open(plant.port, TOKEN)
    browser.find("td a", name)
    assert not browser.all("#page img, #nav img") and not plant.bus.frames()
    visit(browser, 11)
    browser.find(".key", name)
    assert not browser.all("#page img")

    browser.click(".trend button", "CSV")
    export = browser.downloads / "unit-11.csv"
    wait_for(lambda: export.exists() and export.stat().st_size)
    rows = list(csv.reader(export.read_text("utf-8-sig").splitlines()))
    assert rows[0] == ["Time", f"'=1+1,{name}"] and rows[1][1] == "-1"

    def line_is_quiet():
        count = len(plant.bus.frames())
        time.sleep(1.2)
        return len(plant.bus.frames()) == count

    console = browser.driver.current_window_handle
    browser.driver.switch_to.new_window("tab")
    wait_for(line_is_quiet, "polling to end in a hidden tab")
    browser.driver.close()
    browser.driver.switch_to.window(console)
    plant.bus.wait_frames(len(plant.bus.frames()) + 1)
    browser.click("#nav a", "Overview")
    wait_for(line_is_quiet, "polling to end on another page")


def test_tokens(sim, start, browser):
    plant = Plant(sim, start, token=None)
    browser.open(plant.port, None)
    visit(browser, WECC300)
    browser.find(".banner", "Read-only")
    browser.find(".polling", "watchdog")
    controls = browser.all("[data-command], [data-point] input, [role=switch], .heading button")
    assert controls and not any(control.is_enabled() for control in controls)

    (sim.directory / "token").write_text(TOKEN)
    assert plant.gateway.reload(plant.config.replace("[http]\n", "[http]\ntoken_file = token\n"))
    browser.type("#token", "wrong\n")
    browser.find(".sign-in", "refused")
    browser.type("#token", TOKEN + "\n")
    browser.find("[data-command=run]:enabled")
    assert browser.driver.get_cookies() == []
    browser.click("#sign-out")
    browser.find("#token")
    assert browser.driver.execute_script("return sessionStorage.length") == 0


def test_a_unit_shows_its_timeout_and_its_rest(sim, start, browser):
    plant = Plant(sim, start, timeout="learnt", extra=f"[unit {WECC300}]\ninterval = 20ms\n")
    browser.open(plant.port, TOKEN)
    visit(browser, WECC300)
    browser.find("#times", "ms (learnt from its replies). Rest: 20 ms (its configured interval).")


def test_advice_is_shown_as_lines_to_paste(sim, start, browser):
    plant = Plant(sim, start, timeout="200ms")
    plant.bus.fault(PLAIN, "wrong-address", address=90)
    browser.open(plant.port, TOKEN)
    browser.find(".tiles")
    assert not browser.all(".advice")[0].is_displayed()
    wait_for(lambda: plant.ask("GET", f"units/{PLAIN}/registers?address=0")
             and plant.get("status")["advice"])
    header, reason, line = browser.find(".advice pre", "reply_address").text.splitlines()
    assert (header, reason[:2], line) == (f"[unit {PLAIN}]", "; ", "reply_address = 90")
    browser.find(".overview td", "Failing")
    browser.click(".advice button", "Copy")
    browser.find(".toast", "Copied")
    browser.driver.execute_script("document.body.append(document.createElement('textarea'))")
    browser.find("textarea").send_keys(Keys.CONTROL, "v")
    assert browser.find("textarea").get_property("value") == f"{header}\n{reason}\n{line}\n"


def test_it_shows_who_has_control_and_sees_the_motor_stop_without_its_plc(sim, start, browser):
    owned = f"[unit {WECC300}]\nowner = plc\nowner_timeout = 3s\non_owner_lost = stop\n"
    plant = Plant(sim, start, extra="[client plc]\nlisten = plant\n[client others]\n" + owned)
    plant.bus.set(WECC300, "holding", 100, 1, 1)
    browser.open(plant.port, TOKEN)
    browser.find(".overview small", "Nobody has control")
    plc = plant.gateway.master()
    plc.write(683, 8192)
    browser.find(".overview td", "holding 683")
    visit(browser, WECC300)

    def runs():
        plc.write(682, 0x17)
        return shown(browser, "speed") == 60 and "plc has control" in browser.find("#control").text

    browser.until(runs)
    plc.close()
    browser.until(lambda: shown(browser, "speed") == 0)
    browser.find("#control", "Nobody has control")


def test_a_polled_trend_survives_a_page_reload(sim, start, browser):
    virtual = "[unit 100]\nprofile = weg-wecc300\nmax_age = 1h\nmap = * from writes\n"
    plant = Plant(sim, start, extra=f"[unit {A1000}]\npoll = 500ms\n{virtual}")
    browser.open(plant.port, TOKEN)
    browser.find(".values tr", "points fresh")
    browser.find(".values tr", "has not been written")
    wait_for(lambda: len(plant.get(f"units/{A1000}/points/speed/history")["samples"]) > 2)
    browser.click("#nav a[href='#/unit/100']")
    browser.find("#map tr", "speed_reference from writes writable")
    visit(browser, A1000)
    reloaded_at = time.time()
    browser.driver.refresh()
    browser.find(".panel:not(.stale)")
    browser.click(".trend button", "Export CSV")
    path = browser.downloads / f"unit-{A1000}.csv"
    wait_for(path.exists)
    times = [row[0] for row in csv.reader(path.read_text().splitlines()[1:]) if row[1]]
    assert datetime.strptime(times[0], "%Y-%m-%dT%H:%M:%S.%f%z").timestamp() < reloaded_at - 1


def test_an_alarm_is_on_top_of_every_page_on_a_phone(sim, start, browser):
    plant = Plant(sim, start)
    browser.open(plant.port, TOKEN)
    visit(browser, WECC300)
    browser.find("#verdict", "All well")
    plant.bus.set(WECC300, "holding", 680, 0x8000)
    browser.find("#state", "Alarm")
    size = browser.driver.get_window_size()
    browser.driver.set_window_size(400, 800)
    try:
        browser.click("#verdict", "1 problem")
        problem = browser.find(".overview .problems .bad", "Conveyor) reports: Fault")
        assert problem.location["y"] < browser.find(".tiles").location["y"]
    finally:
        browser.driver.set_window_size(size["width"], size["height"])


def test_floats_names_and_the_configuration(sim, start, browser):
    plant = Plant(sim, start)
    plant.bus.set(PLAIN, "holding", 0, 0x4365, 0x8000, 0xFFFE, 0xFFFF)
    browser.open(plant.port, TOKEN, f"unit/{PLAIN}")
    browser.type("[name=count]", "4\n")
    browser.find(".result", "0x4365")
    browser.click("[name=view] [value=high]")
    browser.find(".result tr", "0-1 1130725376 1130725376 229.5")
    browser.click("[name=view] [value=low]")
    browser.find(".result tr", "2-3 4294967294 -2 ")

    for unit, command in (CFW09, "counter_clockwise"), (REMOTE_IO, "all_on"):
        visit(browser, unit)
        browser.click(f"[data-command={command}]")
        browser.click("dialog button", "Cancel")
    assert plant.old.stats()["writes"] == plant.bus.stats()["writes"] == 0
    visit(browser, SOLAR)
    assert browser.find("[data-point=mode] .value").text in ("stopped", "standby", "running")
    visit(browser, WECC300)
    browser.click("#nav a", "Traffic")
    browser.find(".frame .where", "Conveyor")
    browser.click("#nav a", "Configuration")
    browser.find(".sections .card", "profile = weg-wecc300")
    assert "retries" not in browser.find(".sections").text
    browser.click(".heading input")
    browser.find(".sections .card", "retries = 1")


def test_a_trend_fits_its_values(sim, start, browser):
    (sim.directory / "own.ini").write_text("[point volts]\naddress = 1\ntrend = yes\n")
    plant = Plant(sim, start, extra=f"[unit {PLAIN}]\nbus = bus\nprofile = ./own.ini\n")
    plant.bus.set(PLAIN, "holding", 1, 229)
    browser.open(plant.port, TOKEN, f"unit/{PLAIN}")
    browser.until(lambda: browser.find("[data-point=volts] .value").text == "229")
    plant.bus.set(PLAIN, "holding", 1, 235)
    browser.find(".dygraph-axis-label-y", "234")
    labels = browser.until(lambda: [float(e.text) for e in browser.all(".dygraph-axis-label-y")])
    assert 227 <= min(labels) and max(labels) <= 237


def test_the_overview_of_a_large_site(sim, start, browser):
    line = sim.line("hall", protocol="tcp").device("21-60")
    units = "".join(f"[unit {n}]\nbus = hall\nname = Meter {n}\n" for n in range(21, 61))
    rules = "[client scada]\nlisten = plant\n[client others]\n"
    plant = Plant(sim, start, extra=f"[bus hall]\nconnect = {line.endpoint}\n{units}{rules}")
    line.fault(55, "exception", code=4)
    master = plant.gateway.master()
    for unit in [*range(21, 61)] + [55] * 10:
        master.ask(read_pdu(0), unit)
    browser.open(plant.port, TOKEN)
    browser.find(".bus:first-child tr", "Meter 55")
    browser.find(".bus", f"{plant.bus.path} \u00b7 115200 8N1")
    browser.find(".overview td", "scada")
    assert len(browser.all(".bus tbody tr")) == 1 and len(browser.all(".chip")) == 45
    browser.type("#search", "meter 33")
    browser.until(lambda: [a.text for a in browser.all(".bus a")] == ["Meter 33"])

    browser.click("#nav a", "Traffic")
    browser.find(".frame.titles", "Bytes")
    browser.until(lambda: master.read(7, unit=21) and "21007" in browser.all(".frames")[0].text)
    browser.click(".traffic button", "Export CSV")
    export = browser.downloads / "traffic.csv"
    wait_for(lambda: export.exists() and export.stat().st_size)
    rows = csv.DictReader(export.read_text("utf-8-sig").splitlines())
    assert ("hall", "holding = 21007") in [(row["Bus"], row["Meaning"]) for row in rows]

    browser.driver.execute_script(f"location.hash = '#/unit/{PLAIN}'")
    browser.type("[name=address]", "30001\n")
    browser.find(".result", "from input 0")
    browser.click("[name=table] [value=holding]")
    browser.type("[name=address]", "30001\n")
    browser.find(".result", "from holding 30001")


@pytest.mark.parametrize("owners, may_run", [("plc, console", False), ("console, plc", True)])
def test_run_is_offered_only_if_it_can_run(sim, start, browser, owners, may_run):
    rules = "[client plc]\nlisten = plant\n[client console]\nlisten = http\n"
    owned = f"[unit {WECC300}]\nowner = {owners}\nowner_timeout = 1m\n"
    plant = Plant(sim, start, extra=rules + owned)
    plant.gateway.master().read(2)
    browser.open(plant.port, TOKEN, f"unit/{WECC300}")
    browser.find("#control", "has control")
    browser.click("[data-command=run]")
    if may_run:
        browser.click(AGREE)
    browser.find(".toast", "Run: done" if may_run else "not sent, as plc has control")

    browser.click("#nav a", "Overview")
    browser.find(".problems", "Nothing is wrong")
    plant.gateway.stop()
    browser.find("#verdict", "No contact")
    assert "Nothing is wrong" not in browser.find("#page").text
