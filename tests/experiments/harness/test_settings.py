import pytest

from experiments.harness.running.catalogue import list_papers, load_experiment
from experiments.harness.settings import departures_from_paper, resolve_settings, spell
from experiments.phan2018_cnn import EXPERIMENT
from preprocessing.errors import InputError


def test_the_paper_preset_is_table_1_and_section_3c():
    s = resolve_settings(EXPERIMENT, "paper", {})
    assert (s.widths, s.filters, s.dropout, s.l2, s.bands) == ((3, 5, 7), 1000, 0.2, 1e-4, 20)
    assert (s.passes, s.batch_size, s.learning_rate, s.bank_units) == (200, 200, 1e-4, (512, 256, 512))
    assert departures_from_paper(s) == []


def test_values_are_read_as_people_type_them():
    typed = {
        "Widths": "[3, 5]",
        "learning-rate": "1e-3",
        "max_steps": "None",
        "cosine_decay": "NO",
        "filters": "1e2",
    }
    s = resolve_settings(EXPERIMENT, "quick", typed)
    assert (s.widths, s.learning_rate, s.max_steps, s.cosine_decay, s.filters) == (
        (3, 5),
        1e-3,
        None,
        False,
        100,
    )


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("filter", "3", "Did you mean filters"),
        ("filters", "0", "a whole number above 0"),
        ("filters", "2.5", "a whole number"),
        ("dropout", "1", "below 1"),
        ("learning_rate", "nan", "a number"),
        ("widths", "3,30", "below 30"),
        ("cosine_decay", "maybe", "true or false"),
    ],
)
def test_a_bad_setting_says_what_was_expected(key, value, message):
    with pytest.raises(InputError, match=message):
        resolve_settings(EXPERIMENT, "quick", {key: value})


@pytest.mark.parametrize("paper", list_papers())
@pytest.mark.parametrize("preset", ["smoke", "quick", "paper"])
def test_every_setting_can_be_typed_back(paper, preset):
    experiment = load_experiment(paper)
    settings = resolve_settings(experiment, preset, {})
    typed = {name: spell(value) for name, value in vars(settings).items()}
    assert resolve_settings(experiment, "paper", typed) == settings
