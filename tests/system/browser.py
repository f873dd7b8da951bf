"""Headless Chromium on the console. CHROMIUM and CHROMEDRIVER may give the programs' paths."""

import os
import shutil

from gateway import PATIENCE_S
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1360,1000"
)


def program(name):
    path = os.environ.get(name.upper()) or shutil.which(name)
    assert path, f"{name} is not installed; run tools/setup test"
    return path


class Browser:
    def __init__(self, directory):
        options = webdriver.ChromeOptions()
        options.binary_location = program("chromium")
        for flag in FLAGS.split() + [f"--user-data-dir={directory}/profile"]:
            options.add_argument(flag)
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")
        self.downloads = directory / "downloads"
        options.add_experimental_option(
            "prefs", {"download.default_directory": str(self.downloads)}
        )
        options.accept_insecure_certs = True  # mbgate setup signs its own.
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        self.driver = webdriver.Chrome(service=Service(program("chromedriver")), options=options)

    def until(self, condition, what=""):
        wait = WebDriverWait(self.driver, PATIENCE_S, 0.05, [StaleElementReferenceException])
        return wait.until(lambda _: condition(), what)

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def find(self, selector, text=""):
        """Wait for a visible element that has the text in it."""

        def match():
            shown = (each for each in self.all(selector) if each.is_displayed())
            return next((each for each in shown if text in each.text), None)

        return self.until(match, f"no {selector} with {text!r}")

    def click(self, selector, text=""):
        element = self.find(selector, text)
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        element.click()

    def type(self, selector, keys):
        element = self.find(selector)
        element.clear()
        element.send_keys(keys)

    def open(self, port, token, page=""):
        self.driver.get(f"http://127.0.0.1:{port}/#/{page}")
        if token:
            self.type("#token", token + "\n")
        self.find(".heading")

    def complaints(self):
        """Script errors and breaches of the content security policy since the last call."""
        return [entry for entry in self.driver.get_log("browser") if entry["source"] != "network"]
