"""docs/first-contact.md and docs/own-device.md, followed step by step on the simulator."""

import re

import pytest
from browser import Browser
from gateway import ROOT, mbgate
from manual import Reader, block, blocks, section
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

PAGE = "first-contact.md"


@pytest.fixture
def reader(tmp_path, sim, start, monkeypatch):
    (tmp_path / "run").mkdir(mode=0o700)
    monkeypatch.setenv("MBGATE_RUN_DIR", str(tmp_path / "run"))  # It holds only this gateway.
    with Reader(tmp_path, start) as reader:
        port = reader.free_port()
        reader.replacements = {
            "/tmp/bus": tmp_path / "bus",
            "1502": port,
            "s/:502 /": "s/:50[2] /",  # This only edits the file, and is the same pattern.
            "format=8N1": "format=8N1 delivery=instant",
            "8443": reader.free_port(),
            "../../docs": ROOT / "docs",
            "1-20": "3,20",  # The silent addresses would take six seconds.
        }
        reader.simulate(sim, block(section(PAGE, "Get ready"), "sh", "mbsim"))
        yield reader


@pytest.fixture
def browser(tmp_path):
    if "without" in mbgate("--version").stdout:
        pytest.skip("built without HTTP or TLS")
    browser = Browser(tmp_path)
    yield browser
    browser.driver.quit()


class Steps:
    """Each label that is pressed and each value that is typed must come next on the page."""

    def __init__(self, text, reader, browser):
        self.words = iter(re.findall(r"\*\*[^*]+\*\*|`[^`\n]+`", text))
        self.reader, self.browser = reader, browser

    def label(self, text):
        assert f"**{text}**" in self.words, text
        return text

    def value(self, text):
        assert f"`{text}`" in self.words, text
        return self.reader.confined(text)

    def press(self, selector, *labels):
        for label in labels:
            self.browser.click(selector, self.label(label))

    def see(self, selector, label):
        self.browser.find(selector, self.label(label))

    def choose(self, selector, text):
        Select(self.browser.find(selector)).select_by_visible_text(text)

    def save(self):
        self.press("form .primary", "Review")
        self.press("dialog button", "Save")


def add_the_devices(steps, browser):
    steps.see(".heading", "Set up")
    steps.press(".setup a", "Find devices")
    steps.see("label", "Where to look")
    steps.choose("#place", steps.label("Another serial port"))
    browser.type("#device", steps.value("/tmp/bus"))
    steps.see("label", "Addresses to try")
    browser.type("#slaves", steps.value("1-20"))
    steps.press("button", "Scan")
    browser.type("[data-slave='3'] .title", steps.value("Conveyor"))
    steps.choose("[data-slave='3'] select", steps.value("weg-wecc300"))
    steps.choose("[data-slave='20'] select", steps.value("eastron-sdm630"))
    steps.save()


def run_the_motor(steps, browser):
    def shown(point):
        return float(browser.find(f"[data-point={point}] .value", ".").text)

    steps.press("a[href='#/unit/3']", "Live values")
    steps.see("[data-point=speed_reference]", "Speed reference")
    assert shown("speed") == 0
    browser.find("[data-point=speed_reference] input:enabled").send_keys(Keys.PAGE_UP)
    browser.until(lambda: shown("speed_reference") > 0)
    steps.press("[data-command=run]", "Run")
    steps.press("dialog button", "Confirm")
    browser.until(lambda: shown("speed") > 0)
    steps.press(".heading .stop", "Stop")
    browser.until(lambda: shown("speed") == 0)


def test_in_the_browser(reader, browser):
    text = section(PAGE, "In the browser")
    steps = Steps(text, reader, browser)
    printed = reader.script(block(text, "sh", "mbgate run"))
    browser.driver.get(re.search(r"https://\S+", printed)[0])
    browser.type("#token", re.search(r"^  (\w{32})$", printed, re.M)[1])
    steps.press("button", "Sign in")
    add_the_devices(steps, browser)
    run_the_motor(steps, browser)

    steps.press("#nav a", "Set up")
    steps.press(".setup a", "Add a listener")
    browser.type("#key-bind", steps.value("127.0.0.1:1502"))
    steps.save()
    browser.find(".row", reader.local("127.0.0.1:1502"))
    reader.session(block(text, "console"))
    assert browser.complaints() == []


def test_in_the_shell_and_on_to_a_profile_for_the_meter(reader, sim):
    text = section(PAGE, "In the shell") + section("own-device.md", "In the shell")
    for language, body in blocks(text):
        if language == "mbsim":
            for command in body.splitlines():
                sim.command(*command.split())
        else:
            {"sh": reader.script, "console": reader.session}[language](body)
    assert "Main meter" in (reader.directory / "site.ini").read_text()
