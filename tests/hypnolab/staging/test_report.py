"""The report, in a real browser."""

import pytest

from hypnolab.staging.pipeline import stage
from tests.browser import open_chromium
from tests.hypnolab.staging.nights import NAMES, OffsetModel, write_recording

pytestmark = pytest.mark.slow

NAME = "<img src=x onerror=alert(1)> & co"


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The page, and every error or request for another file that it caused."""
    folder = tmp_path_factory.mktemp("report")
    (folder / "night.txt").write_text("\n".join([*NAMES[:8], "N1", "W"]))
    staged = stage(
        write_recording(folder / f"{NAME}.edf"), model=OffsetModel(0.4), hypnogram=folder / "night.txt"
    )
    address = (staged.save(folder / "out") / "report.html").as_uri()
    with open_chromium() as browser:
        page, problems = browser.new_page(offline=True), []
        page.on("pageerror", problems.append)
        page.on("console", problems.append)
        page.on("request", lambda request: request.url == address or problems.append(request.url))
        page.goto(address)
        yield page, problems


def test_it_opens_offline_with_its_pictures_and_numbers(opened):
    page, problems = opened
    assert problems == []
    assert page.inner_text("h1") == NAME
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [10]
    assert page.inner_text("#statistics tr:has-text('Total sleep time')").split()[-2:] == ["3.0", "3.0"]
    assert page.inner_text("#confusion tr:nth-child(3)").split() == ["N1", "0", "1", "0", "0", "1"]
    assert "unsure of 100%" in page.inner_text("#warnings")


def test_rem_is_drawn_where_pointing_reads_rem(opened):
    page, _ = opened
    bar = page.locator(".bars").nth(4).bounding_box()
    page.mouse.move(bar["x"] + bar["width"] / 2, bar["y"] + bar["height"] / 2)
    assert page.inner_text("#readout").startswith("00:02:00 · epoch 8 · REM · scoring N1 · W 15 %")
    page.press("#viewport", "ArrowRight")
    assert page.inner_text("#readout").startswith("00:02:30 · epoch 9 · W")


def test_it_fits_a_phone_and_a_span_zooms_to_its_epoch(opened):
    page, problems = opened
    page.set_viewport_size({"width": 375, "height": 700})
    page.locator(".span button").press("Enter")
    assert page.inner_text("#readout").startswith("23:58:00 · epoch 0")
    assert page.evaluate("timeline.offsetWidth / viewport.clientWidth") == pytest.approx(4, abs=0.05)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert problems == []
