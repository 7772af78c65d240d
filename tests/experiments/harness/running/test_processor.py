import pytest

from experiments.harness.running import processor


@pytest.mark.parametrize(
    ("machine", "users", "gains", "preset", "earlier", "chosen"),
    [
        ("x86_64", None, True, "paper", None, True),
        ("x86_64", None, True, "smoke", None, None),
        ("x86_64", None, False, "paper", None, None),
        ("aarch64", None, True, "paper", None, None),
        ("x86_64", "0", True, "paper", None, False),
        ("x86_64", "TRUE", False, "smoke", None, True),
        ("x86_64", None, True, "paper", {"onednn": False}, False),
        ("x86_64", "0", True, "paper", {"onednn": True}, True),
        ("x86_64", None, True, "paper", {"threads": 1}, None),
    ],
)
def test_the_earlier_choice_comes_first_then_the_users_then_the_faster(
    machine, users, gains, preset, earlier, chosen, monkeypatch
):
    monkeypatch.setattr(processor.platform, "machine", lambda: machine)
    monkeypatch.setattr(processor.sys, "platform", "linux")
    monkeypatch.setenv(processor.VARIABLE, users or "")
    assert processor.choose_onednn(gains=gains, preset=preset, earlier=earlier) is chosen
