from experiments.scoring.subgroups import find_subgroups


def group(values):
    found = find_subgroups({str(night): {"column": value} for night, value in enumerate(values)})
    return {name: list(map(int, nights)) for name, nights in found.get("column", {}).items()}


def test_text_is_grouped_whatever_its_case_and_blanks_stand_apart():
    assert group(["F", "m ", "f", "", None, "n/a"]) == {"F": [0, 2], "m": [1], "not given": [3, 4, 5]}


def test_many_numbers_form_thirds_and_a_few_stay_as_they_are():
    assert group([80, "20", 30, "40,5", 50, 60]) == {
        "20 to 30": [1, 2],
        "40.5 to 50": [3, 4],
        "60 to 80": [0, 5],
    }
    assert group(["1", "2", "1.0"]) == {"1": [0, 2], "2": [1]}


def test_a_column_of_remarks_or_of_blanks_makes_no_groups():
    assert group([f"remark {number}" for number in range(30)]) == {}
    assert group(["", ""]) == {}
