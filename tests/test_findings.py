"""Findings keep their codes and values wherever their words go."""

import copy
import json
import pickle
import warnings

import numpy as np
import pytest
import xarray as xr

import pvlab
from pvlab import findings
from pvlab.findings import Finding, RowFindings, findings_of

CAUSE = Finding("sign", "the sign is odd; give {sign:option}, or {area:option} as {area:name}", sign=-1)
NESTED = Finding("file", "{file!r}, {n:count point}: {cause}", file="a{b}.csv", n=np.int64(1200), cause=CAUSE)


def as_flag(name, value):
    return f"--{name}" if value in (None, ...) else f"--{name} {value}"


def test_the_words_follow_the_place():
    assert NESTED == "'a{b}.csv', 1,200 points: the sign is odd; give sign=-1, or area= as area"
    assert findings.words(NESTED, as_flag).endswith("give --sign -1, or --area as --area")
    assert Finding("x", "{n:count point} at {v:+.2f}", n=1, v=[1, 2.5]) == "1 point at +1.00, +2.50"


def test_text_from_a_file_is_never_taken_for_an_option():
    assert findings.words("the column {sign:option} sign=1", as_flag) == "the column {sign:option} sign=1"


def test_exceptions_warnings_and_copies_carry_the_finding():
    with pytest.warns(UserWarning) as caught:
        warnings.warn(NESTED, stacklevel=1)
    error = pickle.loads(pickle.dumps(ValueError(NESTED)))
    for carrier in (caught[0].message, error, copy.deepcopy(NESTED)):
        assert findings.as_finding(carrier).values["cause"].values == {"sign": -1}


def result():
    warning, reason = RowFindings(3), RowFindings(3)
    warning.add([0, 1], NESTED)
    warning.add_each(np.array([False, True, False]), "gap", "{gap:.1f} V", gap=np.array([1, np.inf, 3]))
    reason.add(2, CAUSE)
    assert warning.has("gap").tolist() == [False, True, False]
    return xr.Dataset(
        {k: ("curve", x) for k, x in findings.as_columns(warning=warning, reason=reason).items()}
    )


@pytest.mark.parametrize("name", ["result.nc", "result.csv"])
def test_findings_are_stored_and_loaded(name, tmp_path):
    pvlab.save(result(), tmp_path / name)
    loaded = pvlab.load(tmp_path / name)
    assert [[x.code for x in row] for row in findings_of(loaded)] == [["file"], ["file", "gap"], []]
    assert findings_of(loaded.isel(curve=1))[0][1].values == {"gap": np.inf}
    assert "--sign -1" in findings.words(findings_of(loaded, "reason")[2][0], as_flag)


@pytest.mark.parametrize("stored", [None, "", "{", "[1]", '{"warning": 3}', '{"warning": ["other words"]}'])
def test_text_without_its_findings_still_speaks(stored):
    old = xr.Dataset({"warning": ("curve", ["one; two"]), "reason": ("curve", ["dark; try again"])})
    if stored is not None:
        old["findings"] = ("curve", [stored])
    assert findings_of(old) == [("one", "two")] and findings_of(old, "reason") == [("dark; try again",)]


def test_a_stored_wording_is_only_filled_in():
    wording = "{x.__class__} {x:>999999999}"
    stored = json.dumps({"warning": [{"code": "a", "values": {"x": 1}, "wording": wording}]})
    assert findings.from_json(stored, "warning") == (wording,)


def test_attributes_keep_the_findings_of_a_whole_result():
    attrs = findings.as_attributes("warnings", [CAUSE, "plain"], "\n")
    assert [x.code for x in findings.from_attributes(attrs, "warnings", "\n")] == ["sign", ""]
    assert findings.as_attributes("warning", []) == {"warning": ""}
