"""Each public function documents its arguments, its result and its errors."""

import dataclasses
import inspect
import re

import pytest

import mesokin

PUBLIC = [getattr(mesokin, name) for name in mesokin.__all__]


def entries(documented, heading):
    section = re.search(rf"^{heading}:\n((?: .*\n?)+)", inspect.getdoc(documented), re.M)
    return re.findall(r"^    \**(\w+): \S", section[1], re.M) if section else []


@pytest.mark.parametrize("function", [*filter(inspect.isfunction, PUBLIC)])
def test_a_function_documents_each_argument_its_result_and_its_errors(function):
    assert entries(function, "Args") == list(inspect.signature(function).parameters)
    assert "\nReturns:\n" in inspect.getdoc(function)
    assert "StudyError" in entries(function, "Raises")


@pytest.mark.parametrize("kind", [*filter(dataclasses.is_dataclass, PUBLIC)])
def test_a_class_documents_each_field_and_method(kind):
    assert entries(kind, "Attributes") == [field.name for field in dataclasses.fields(kind)]
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if not name.startswith("_"):
            assert entries(method, "Args") == list(inspect.signature(method).parameters)[1:]
            assert "\nReturns:\n" in inspect.getdoc(method)
