"""Each public function has a whole numpydoc docstring, with an example that runs."""

import doctest
import inspect
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString
from released import record

NAMES = record.public_names(Path(__file__).parents[1] / "docs/api.md")
CALLABLES = [name for name in NAMES if callable(record.find(name))]
WITH_METHODS = list(record.describe(NAMES)["arguments"])


@pytest.mark.parametrize("name", WITH_METHODS)
def test_each_argument_and_the_result_are_described(name):
    function = record.find(name)
    signature, text = inspect.signature(function), NumpyDocString(inspect.getdoc(function) or "")
    entries = text["Parameters"] + text["Other Parameters"]
    if inspect.isclass(function):
        entries += text["Attributes"]
    described = {entry.name.lstrip("\\*") for entry in entries if entry.type and entry.desc}
    arguments = {key: x for key, x in signature.parameters.items() if key != "self"}

    assert text["Summary"]
    assert [entry.name for entry in entries if "," in entry.name] == [], "the site garbles grouped arguments"
    assert {key for key, x in arguments.items() if x.kind != x.VAR_KEYWORD} <= described
    if not inspect.isclass(function) and signature.return_annotation not in (None, "None"):
        assert text["Returns"] or text["Yields"]


@pytest.mark.parametrize("name", list(dict.fromkeys(CALLABLES + WITH_METHODS)))
def test_the_example_runs_as_printed(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(record.find(name)) or ""
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(
        example
    )
    plt.close("all")
    # A class's own example shows its methods at work.
    assert failed == 0 and (tried > 0 or name not in CALLABLES)
