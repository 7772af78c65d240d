"""`hypnolab review` as a user starts it, in a real browser."""

import contextlib
import json
import subprocess
import sys

import mne
import numpy as np
import pytest

import hypnolab
from tests.browser import open_chromium
from tests.hypnolab.staging.nights import OffsetModel, write_recording

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("review")]


@pytest.fixture(scope="module")
def browser():
    with open_chromium() as opened:
        yield opened


@contextlib.contextmanager
def serve(folder):
    line = [sys.executable, "-m", "hypnolab", "review", folder, "--no-browser"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, server.stdout.readline().strip()
        finally:
            server.kill()


def open_page(browser, address):
    """The page, and every script error or request to another place that it causes."""
    page = browser.new_page(viewport={"width": 1366, "height": 657})
    problems = []
    page.on("pageerror", problems.append)
    page.on("request", lambda request: request.url.startswith(address) or problems.append(request.url))
    page.goto(address)
    return page, problems


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    page.wait_for_selector("#saved:text-is('Saved')")


def go_to(page, epoch):
    page.fill("#go-to", str(epoch))
    page.press("#go-to", "Enter")
    page.wait_for_selector(f"#traces[data-epoch='{epoch}']")


def test_a_real_night_is_corrected_through_a_kill_of_the_server(browser, shared_data, tmp_path):
    night = hypnolab.stage(shared_data / "real-nights" / "ucddb018.edf")
    folder = night.save(tmp_path / "night")
    expected = np.array(night.stages, object)

    with serve(folder) as (server, address):
        page, problems = open_page(browser, address)
        page.wait_for_selector("#traces[data-epoch]")
        go_to(page, 10)
        press(page, "f")
        go_to(page, 100)
        press(page, "2", "Shift+ArrowRight", "Shift+ArrowRight", "r", "3", "z")
        expected[100] = "N2"
        expected[101:104] = "REM"
        assert page.inner_text("#position").startswith("Epoch 104 ")

        server.kill()
        page.wait_for_selector("#alert:has-text('takes no edits')")
        page.keyboard.press("3")
        assert page.inner_text("#status") == "Model-labelled"
        assert page.is_disabled("button:has-text('Confirm')")
        assert problems == []

    with serve(folder) as (_, address):
        page, _ = open_page(browser, address)
        page.wait_for_selector("#traces[data-epoch='104']")  # where the work stopped
        page.click("#keys button:has-text('N1')")
        press(page, "Enter")  # it confirms, and does not press the button again
        expected[104] = "N1"
        shown = page.inner_text("#statistics")

    marks = mne.read_annotations(folder / "reviewed.edf")
    is_stage = np.array([text.startswith("Sleep stage") for text in marks.description])
    assert [text[12:].replace("R", "REM") for text in marks.description[is_stage]] == expected.tolist()
    assert marks.onset[is_stage].tolist() == list(range(0, 30 * len(expected), 30))

    statistics = json.loads((folder / "reviewed-statistics.json").read_text())
    asleep = ~np.isin(expected[10:], ["W", "?"])
    assert statistics["total_sleep_time_min"] == asleep.sum() / 2
    assert statistics["sleep_latency_min"] == asleep.argmax() / 2
    assert statistics["epochs_model_labelled"] == len(expected) - 6
    assert f"{asleep.sum() / 2:.1f} min" in shown


def test_the_eog_and_emg_are_shown_and_channels_and_gain_can_be_changed(browser, shared_data, tmp_path):
    folder = hypnolab.stage(shared_data / "psg-15min" / "recording.edf").save(tmp_path / "night")
    with serve(folder) as (_, address):
        page, problems = open_page(browser, address)
        page.wait_for_selector("#traces[data-epoch]")
        labels = page.locator("#rows b").all_inner_texts()
        assert [label[:2] for label in labels[:2]] == ["E1", "E2"]
        assert {"C4-M1", "O2-M1"} < set(labels)
        assert "chin" in labels[-1]

        before = page.evaluate("traces.toDataURL()")
        page.keyboard.press("ArrowUp")
        assert page.evaluate("traces.toDataURL()") != before
        page.click("#channels summary")
        page.click("#channels label:text-is('O2-M1')")
        assert "O2-M1" not in page.locator("#rows b").all_inner_texts()
        assert problems == []


def test_a_study_lists_its_progress_and_a_second_tab_follows(browser, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    for stem in (name, "b"):
        recording = write_recording(tmp_path / f"{stem}.edf")
        hypnolab.stage(recording, model=OffsetModel(0.4)).save(tmp_path / "study" / stem)

    with serve(tmp_path / "study") as (_, address):
        first, problems = open_page(browser, address)
        first.get_by_text(name).click()
        second, _ = open_page(browser, f"{address}?night=0")
        for page in (first, second):
            page.wait_for_selector("#traces[data-epoch='0']")
        press(first, "Enter", "n", "Enter")
        second.wait_for_selector("#left:has-text('8 of 10')")
        assert second.inner_text("#night-name") == name

        first.click("header .to-study")
        assert "8 of 10" in first.inner_text("#nights tr")
        assert problems == []
