"""Setting up in Chromium, from an empty file to live values."""

from gateway import wait_for
from selenium.webdriver.support.select import Select
from setting_up import LISTENER, Site, serial_bus
from simulator import plain_value
from test_import_sunspec import END, INVERTER, common, words

AGREE = "dialog .primary"


def sign_in(browser, site, page=""):
    browser.driver.get(f"https://127.0.0.1:{site.port}/{page}")
    browser.type("#token", site.tokens["setup"] + "\n")


def choose(browser, selector, text):
    Select(browser.find(selector)).select_by_visible_text(text)


def save(browser, added):
    browser.find("dialog ins", added)
    browser.click(AGREE)


def test_from_an_empty_file_to_live_values(tmp_path, sim, start, browser):
    line = sim.line("line", baud=115200, format="8N1", delivery="instant")
    line.device("1-2")
    site = Site(tmp_path, start)
    (site.ports / "usb-Acme").symlink_to(line.path)
    sign_in(browser, site)

    browser.click(".setup a", "Find devices")
    browser.find("#place", "by-id/usb-Acme")
    choose(browser, "#baud", "115200")
    choose(browser, "#format", "8N1")
    browser.type("#slaves", "1-2\n")
    browser.type("[data-slave='1'] .title", "<b>Meter</b>")
    choose(browser, "[data-slave='1'] select", "eastron-sdm120")
    choose(browser, "[data-slave='2'] select", "from a register table")
    browser.click("#add")
    save(browser, "usb-Acme")

    (tmp_path / "tank.csv").write_text("Register;Name;Type\n40002;Level;uint16\n")
    browser.find("#table").send_keys(str(tmp_path / "tank.csv"))
    browser.click("fieldset label", "--numbering modicon")
    browser.click(".primary", "Go on")
    browser.click(".primary", "Use this profile")
    save(browser, "profile = uploads/")
    browser.find("[data-point=level] .value", str(plain_value(2, "holding", 1)))

    # An inverter on the network has the address 1 too.
    inverter = sim.line("inverter", protocol="tcp").device(1, registers="40000-40199")
    image = words(b"SunS") + common() + INVERTER + END
    for at in range(0, len(image), 20):
        inverter.set(1, "holding", 40000 + at, *image[at:at + 20])
    browser.click("#nav a", "Set up")
    browser.click(".setup a", "Find devices")
    choose(browser, "#place", "A network address")
    browser.type("#host", f"{inverter.host}:{inverter.port}")
    browser.type("#slaves", "1\n")
    browser.find(".clash", "Unit ID 1 is taken by <b>Meter</b>")
    browser.click("#add")
    save(browser, "[unit 101]")
    save(browser, "profile = uploads/")

    browser.click(".setup a", "Add a listener")
    browser.type("#key-bind", "127.0.0.1:0\n")
    save(browser, "[listen tcp1]")
    browser.click(".setup a", "Add a rule")
    browser.type("#key-from", "127.0.0.1\n")
    save(browser, "[client console]")
    browser.click("a[href='#/setup/change/unit/101']")
    browser.type("#key-poll", "often\n")
    browser.find(".banner.bad", "often")
    browser.type("#key-poll", "1s\n")
    save(browser, "poll = 1s")
    browser.find(".row", "polled every 1s")
    assert site.gateway.master().read(1, unit=2) == [plain_value(2, "holding", 1)]
    browser.click(".setup a[href='#/unit/101']")
    browser.find(".value", "50.01")
    assert browser.all("b") == []


def test_text_errors_cautions_undo_files_and_advice(tmp_path, sim, start, browser):
    line = sim.line("line", baud=115200, format="8N1").device(1)
    line.fault(None, "echo")
    site = Site(tmp_path, start, LISTENER + serial_bus(line, "units = 1"))
    master = site.gateway.master()
    wait_for(lambda: master.read(0) and site.get("status")["advice"])
    sign_in(browser, site)
    browser.click(".advice .primary", "Apply")
    save(browser, "echo = yes")
    browser.until(lambda: browser.all(".advice[hidden]"))
    browser.click("#nav a", "Set up")
    browser.click(".setup a", "Edit as text")
    advised = site.file.read_text()
    assert "echo = yes" in advised

    browser.type("#text", advised.replace("115200", "fast"))
    browser.find(".margin .bad", "5")
    browser.find("li.bad", "fast")
    browser.type("#text", advised.replace("115200", "9600"))
    assert site.add("# another editor\n")[0] == 200
    browser.click(".primary", "Review")
    browser.find(".banner.warn", "Somebody else")
    browser.click(".primary", "Review")
    browser.find("dialog .bad", "Bus line is in use")
    browser.find("dialog del", "another editor")
    save(browser, "9600")

    browser.click(".heading button", "Undo")
    save(browser, "115200")
    browser.find(".row", "115200")
    browser.click(".setup button", "Download")
    copy = browser.downloads / "mbgate.ini"
    wait_for(lambda: copy.exists() and copy.read_text() == site.file.read_text())
    copy.write_text(advised + "[unit 1]\nname = Pump\n")
    browser.all("#upload")[0].send_keys(str(copy))
    save(browser, "name = Pump")
    browser.find(".row", "Pump")
