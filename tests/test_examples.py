"""These tests run the examples in the public docstrings, and check that nothing public is left undocumented."""

import dataclasses
import doctest
import inspect
import re

import pytest

import lnrreg

PUBLIC = {name: value for name in lnrreg.__all__ if callable(value := getattr(lnrreg, name))}
PUBLIC["Params.replace"] = lnrreg.Params.replace
EXCEPTIONS = {name for name, value in PUBLIC.items() if inspect.isclass(value) and issubclass(value, Exception)}


def examples_of(name):
    # The globals are empty, so each docstring must import what it uses.
    return doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - EXCEPTIONS))
def test_every_public_function_and_class_has_an_example(name):
    assert "\nExamples\n--------\n" in inspect.getdoc(PUBLIC[name])
    assert examples_of(name).examples


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples_of(name).examples])
def test_the_examples_print_what_they_show(name):
    report = []
    result = doctest.DocTestRunner(verbose=False).run(examples_of(name), out=report.append)
    assert not result.failed, "".join(report)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - EXCEPTIONS - {"Params.replace"}))
def test_every_parameter_and_field_is_described(name):
    value = PUBLIC[name]
    if dataclasses.is_dataclass(value):
        expected = {field.name for field in dataclasses.fields(value)}
    else:
        expected = set(inspect.signature(value).parameters)
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n {4}\S", inspect.getdoc(value), re.MULTILINE)
    assert expected <= {word for entry in entries for word in entry.split(", ")}
