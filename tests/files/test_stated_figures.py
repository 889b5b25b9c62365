"""Publishers' files, real and made up, give the figures that were worked out for them."""

import csv
import shlex

import pytest

# Only a zone and the choice of a series. The figures are from the data's README.
PUBLISHED = [
    ("sessions", "trondheim-sessions.csv", "--timezone Europe/Oslo", 6827, None, "12.759"),
    ("prices", "entsoe-day-ahead-2022.csv", "", 8760, "2021-12-31T23", "0.166720"),
    (
        *("prices", "nordpool-2019.csv", "--timezone Europe/Oslo --column price=Tr.heim"),
        *(8760, "2018-12-31T23", "0.038541"),
    ),
    (
        *("prices", "ercot-2024-08.csv"),
        "--timezone America/Chicago --where 'Settlement Point Name=HB_HOUSTON'",
        *(2976, "2024-08-01T05", "0.035366"),
    ),
    (
        *("prices", "nyiso-damlbmp.csv", "--timezone America/New_York --where Name=N.Y.C."),
        *(24, "2024-04-13T04", "0.0251625"),
    ),
    (
        *("prices", "regelleistung-fcr-2023-10-24.xlsx"),
        "--timezone Europe/Berlin --column capability_price=GERMANY_SETTLEMENTCAPACITY_PRICE",
        *(6, "2023-10-23T22", "0.013261"),
    ),
    ("signal", "rte-frequency-2016-03.txt", "--timezone Europe/Paris", 25830, "2016-02-29T23", ""),
]


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case[1])
def test_a_published_file_gives_its_figures(inspect, real_data, case):
    kind, name, flags, rows, hour, mean = case
    found = inspect(kind, real_data / "as-published" / name, *shlex.split(flags))
    assert found["rows"] == rows
    if hour:
        assert found["start"] == f"{hour}:00:00Z"
    if mean:
        assert f"{found['mean']:.{len(mean.partition('.')[2])}f}" == mean


def test_every_form_gives_its_figures(inspect, real_data, subtests):
    with (real_data / "forms" / "expected.tsv").open(encoding="utf-8") as file:
        forms = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    assert forms
    for form in forms:
        with subtests.test(form["file"]):
            path = real_data / "forms" / form["file"]
            found = inspect(form["kind"], path, *shlex.split(form["flags_at_most"]))
            stated = int(form["rows"]), form["start"], form["end"]
            assert (found["rows"], found["start"], found["end"]) == stated
            assert found["mean"] == pytest.approx(float(form["mean"]))
