"""Debian's Chromium, headless, kept from any network but loopback."""

import os
import shutil

from selenium import webdriver

_FLAGS = (
    "--headless=new --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server --window-size=1280,1000"
)


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (*_FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"):
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # With no driver named, Selenium would go and download one.
    driver = shutil.which("chromedriver")
    assert driver, "chromedriver is not installed"
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
