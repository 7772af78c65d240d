"""Published figures, from the hypnograms behind them."""

import json

import numpy as np
import pytest

from hypnolab.agreeing.agreement import agree

SCORERS = [f"scorer_{number}" for number in range(1, 6)]


@pytest.mark.slow
def test_dod_h_gives_every_figure_of_guillot_et_al(shared_data):
    expected = json.loads((shared_data / "dod-scorers" / "dodh-expected.json").read_text())
    everyone = next(name for name in expected if name.startswith("all"))
    expected["scorers"] = expected.pop(everyone)
    models = [name for name in expected if not name.startswith("scorer")]
    agreement = agree(shared_data / "dod-scorers" / "dodh", SCORERS, models)
    scores = agreement.consensus
    assert scores.keys() == expected.keys()
    for name, figures in expected.items():
        assert {key: round(100 * scores[name][key], 2) for key in figures} == figures, name
    assert [round(100 * scores[name]["f1"], 1) for name in ("simplenet", "scorers")] == [89.9, 86.8]
    soft = [scores[name]["soft_agreement"] for name in SCORERS]
    np.testing.assert_allclose(soft, [0.8866, 0.9072, 0.9172, 0.8426, 0.9159], atol=5e-5)
    assert "shifted-scoring" not in {caveat.kind for caveat in agreement.caveats}


@pytest.mark.slow
def test_boas_gives_the_published_accuracy(shared_data):
    agreement = agree(shared_data / "boas" / "boas.csv", ["human"], ["psg_network"])
    (pair,) = agreement.pairs
    assert (pair["nights"], round(100 * pair["accuracy"], 2)) == (128, 87.08)
    assert agreement.caveats == []


def test_menghinis_sample_gives_their_bias_and_limits(shared_data):
    codes = "0=W,1=light,2=deep,3=REM"
    (pair,) = agree(shared_data / "menghini" / "sample.csv", ["reference"], ["device"], codes=codes).pairs
    sleep = pair["statistics"]["total_sleep_time_min"]
    deep = pair["statistics"]["deep_min"]["proportional"]
    assert (sleep["nights"], sleep["proportional"]) == (14, None)
    assert [sleep["bias"], sleep["sd"]] == pytest.approx([6.75, 22.40], abs=0.005)
    assert [sleep["lower"], sleep["upper"]] == pytest.approx([-37.16, 50.66], abs=0.005)
    assert [deep["intercept"], deep["margin"]] == pytest.approx([23.70, 41.18], abs=0.005)
    assert deep["slope"] == pytest.approx(-0.652, abs=0.0005)
