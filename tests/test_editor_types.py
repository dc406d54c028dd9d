"""An editor knows what each estimator returns, and offers the arguments that it really takes."""

import inspect
import typing

import pytest

import paneltools as pt
from paneltools.core.result import Result
from paneltools.core.spec import Spec

FUNCTIONS = {name: getattr(pt, name) for name in pt.__all__ if inspect.isfunction(getattr(pt, name))}
FUNCTIONS["indirect_inference"] = pt.structural.indirect_inference
ESTIMATORS = {
    name: inspect.unwrap(function)
    for name, function in FUNCTIONS.items()
    if "._given(data)" in inspect.getsource(function)
}


def test_the_estimators_are_found():
    assert {"pvar", "dpgmm", "feols", "prodfn", "event_study", "indirect_inference"} <= set(ESTIMATORS)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_without_data_the_type_is_the_specification_and_with_data_its_result(name):
    bare, fitted, *_ = map(inspect.signature, typing.get_overloads(ESTIMATORS[name]))
    assert "data" not in bare.parameters and issubclass(bare.return_annotation, Spec)
    assert "data" in fitted.parameters and issubclass(fitted.return_annotation, Result)
    assert fitted.return_annotation in typing.get_args(bare.return_annotation.__orig_bases__[-1])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_overloads_repeat_the_arguments_faithfully(name):
    real = inspect.signature(ESTIMATORS[name]).parameters
    overloads = [inspect.signature(one).parameters for one in typing.get_overloads(ESTIMATORS[name])]
    assert list(overloads[-1]) == list(real)
    for shown in overloads:
        for argument in shown.keys() - {"data", "estimator"}:
            assert shown[argument].annotation == real[argument].annotation
            assert shown[argument].default == real[argument].default
