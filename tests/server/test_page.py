"""The web page, in a real browser."""

import wave
from contextlib import suppress

import pytest
from selenium.common import WebDriverException
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from tests.support.browser import chromium
from tests.support.folders import history, wait_until, write


class Page:
    def __init__(self, driver):
        self.driver = driver

    def __getitem__(self, selector):
        return self.driver.find_element("css selector", selector)

    def press(self, text, within="body"):
        self[within].find_element(
            "xpath", f".//*[self::button or self::a or self::summary][contains(., '{text}')]"
        ).click()

    def shows(self, selector, text):
        def has_text():
            with suppress(WebDriverException):
                return text in self[selector].text

        return wait_until(has_text, 15)


@pytest.fixture(scope="module")
def driver():
    with chromium() as started:
        yield started


@pytest.fixture
def page(driver, http):
    """At a folder whose `plan.md` has three versions."""
    for year, text in (("2001", "one"), ("2005", "two"), ("2009", "three")):
        http.store.put(f"{http.name}/plan.md", f"Plan\n{text}\n".encode(), year, message=f"Edit of {year}")
    write(http.folder, "plan.md", "Plan\nthree\n")
    driver.set_window_size(1280, 1000)
    driver.get_log("browser")
    driver.get(http.base)
    return Page(driver)


def test_the_slider_moves_through_time_by_keyboard(page, http):
    http.binary("later.txt")
    page.driver.refresh()
    page.shows("#members", "later.txt")
    page["#slider"].send_keys(Keys.HOME)
    page.shows("#shown", "Version 1 of 5")
    assert ("later.txt" in page["#members"].text, page["#when"].text) == (False, "1 Jan 2001, 00:00:00 UTC")
    page.driver.switch_to.active_element.send_keys(Keys.ARROW_RIGHT)
    page.shows("#shown", "Version 2 of 5")
    page.press("plan.md", "#members")
    page.shows("#preview", "two")
    assert (
        http.get(page["#shown a.button"].get_attribute("href")).headers["Content-Disposition"].startswith("attachment")
    )
    page["[name=at]"].send_keys("2002", Keys.ENTER)
    page.shows("#preview", "one")
    assert page.driver.get_log("browser") == []


def test_compare_revert_undo_and_delete(page, http):
    page.press("plan.md", "#members")
    page.shows("#preview", "three")
    Select(page["[name=from]"]).select_by_index(2)
    Select(page["[name=to]"]).select_by_index(2)
    page.press("Compare", "#compare")
    page.shows("#comparison del", "-one")
    assert page["#comparison ins"].text == "+two"

    oldest = "#versions > li:last-child"
    page.press("2001", oldest)
    page.shows(f"{oldest} dl", "Edit of 2001")
    page.press("Revert to this Version", oldest)
    page.shows("#notice", "Reverted")
    assert (http.folder / "plan.md").read_text() == "Plan\none\n"
    page.press("Undo")
    page.shows("#preview", "three")

    for text in ("2001", "Delete this version", "Delete for good"):
        page.press(text, oldest)
    page.shows("#notice", "was deleted")
    assert [text.split()[1] for text in history(http.store, f"{http.name}/plan.md")] == [
        b"two",
        b"three",
        b"one",
        b"three",
    ]


def test_create_a_version_switch_the_policy_and_search(page, http):
    page["#create [name=label]"].send_keys("release", Keys.ENTER)
    page.shows("#versions", "release")
    Select(page["[name=policy]"]).select_by_value("manual")
    page.press("Switch")
    page.shows("#notice", "policy was changed")
    assert http.store.policy(f"{http.name}/plan.md") == "manual"
    page["#create [name=label]"].send_keys("release", Keys.ENTER)
    page.shows("[role=alert]", "already has the label")

    page.press("By date")
    page.shows("h1", "Search")
    page["#search [name=q]"].send_keys(f"{http.name}/")
    page["[name=since]"].send_keys("2009")
    page["[name=until]"].send_keys("Dec 2009", Keys.ENTER)
    page.shows("#results", f"{http.name}/plan.md")


def test_a_deleted_file_can_be_found_and_brought_back(page, http):
    http("DELETE", "plan.md", 204)
    page.driver.refresh()
    page.press("1 deleted")
    page.press("plan.md", "#deleted")
    page.shows("#shown", "Deleted")
    page["#slider"].send_keys(Keys.HOME)
    page.shows("#preview", "one")
    page.press("Revert to this Version", "#shown")
    page.shows("#notice", "Reverted")
    assert http.get("plan.md").text == "Plan\none\n"


def test_users_text_stays_text_and_stored_pages_never_run(page, http):
    attack = "<img src=x onerror=document.title='ran'>"
    script = "<script>document.documentElement.setAttribute('ran', 'yes')</script>"
    http.store.put(f"{http.name}/{attack}", script.encode(), message=attack)
    http.store.label(f"{http.name}/{attack}", attack)
    http.store.set_terms(f"{http.name}/{attack}", {"title": attack})
    page.driver.refresh()
    page.press("<img", "#members")
    page.shows("#preview", script)
    assert page.driver.find_elements("css selector", "main img, main script") == []

    svg = f'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">{script}</svg>'
    for name, media_type, body in (("x.html", "text/html", script), ("x.svg", "image/svg+xml", svg)):
        http.binary(name, body, Content_Type=media_type)
        for url in (http.base + name, *http.mementos(name)):
            page.driver.get(url)
            assert page.driver.execute_script("return [document.documentElement.getAttribute('ran'), origin]") == [
                None,
                "null",
            ]
    page.driver.get(http.base + "x.svg/fcr:versions")
    assert page["img.preview"].get_property("naturalWidth") == 9


def test_a_phone_needs_no_sideways_scrolling(page, http):
    http.binary("a-very-long-name-" * 8, "x" * 500)
    page.driver.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    )
    try:
        for url in (
            http.base + "?from=2001",
            http.base + "a-very-long-name-" * 8 + "/fcr:versions",
            http.origin + "/search?q=very",
        ):
            page.driver.get(url)
            assert page.driver.execute_script("return document.documentElement.scrollWidth") <= 360
    finally:
        page.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_range_of_versions_is_purged(page, http):
    page.press("plan.md", "#members")
    page.shows("#unwatched", "unrecorded")
    page.press("Delete a range")
    page["#purge [name=since]"].send_keys("2001")
    page["#purge [name=until]"].send_keys("2005", Keys.ENTER)
    page.shows("#notice", "versions were deleted")
    assert history(http.store, f"{http.name}/plan.md") == [b"Plan\nthree\n"]
    http("POST", f"/actions/{http.name}/plan.md", 400, "action=purge&since=&until=")


def test_a_label_is_its_versions_title(page, http):
    http.store.label(f"{http.name}/plan.md", "first draft", "2001")
    page.driver.get(f"{http.base}plan.md/fcr:versions?at=2001")
    assert page.driver.title.startswith("first draft · plan.md")


def test_raw_text_audio_and_pdf_open_in_the_browser(page, http):
    write(http.folder, "grüße.txt", "Grüße".encode())
    page.driver.get(http.base + "grüße.txt")
    assert page["body"].text == "Grüße"
    with wave.open(str(http.folder / "tone.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(16000))
    page.driver.get(http.base + "tone.wav")
    wait_until(lambda: page["video"].get_property("duration") == 1, 15)
    write(
        http.folder,
        "scan.pdf",
        "%PDF-1.1\n1 0 obj<</Pages<</Kids[<</MediaBox[0 0 9 9]>>]/Count 1>>>>endobj trailer<</Root 1 0 R>>",
    )
    page.driver.get(http.base + "scan.pdf")
    assert page.driver.execute_script("return [document.contentType, origin]") == ["application/pdf", http.origin]
    assert [
        line
        for line in page.driver.get_log("browser")
        if "Content Security" in line["message"] and "favicon" not in line["message"]
    ] == []


def test_a_long_history_is_shown_a_window_at_a_time(http):
    for day in range(1, 71):
        http.store.put(f"{http.name}/log", b"%d" % day, f"2001-{day:03}")
    newest, oldest = (http.get(f"log/fcr:versions{query}", Accept="text/html").text for query in ("", "?n=0"))
    assert (newest.count("data-stamp"), "Older versions" in newest, "Newer versions" in newest) == (60, True, False)
    assert ("Older versions" in oldest, "Newer versions" in oldest) == (False, True)
