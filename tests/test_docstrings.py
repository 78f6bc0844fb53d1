"""The API reference is made from docstrings, so each gives exactly the parameters or fields that exist."""

import dataclasses
import inspect
import re
from functools import cached_property

import pytest

import ocp

# Users receive these, and do not build them.
RECEIVED = (ocp.Decision, ocp.Replay, ocp.Result, ocp.Trajectories)


def documented(thing, section):
    """The names that have a description in one section of a Google-style docstring."""
    body = re.search(rf"^{section}:\n((?:    .*\n?)+)", inspect.getdoc(thing) or "", re.MULTILINE)
    return re.findall(r"^    \*{0,2}(\w+): \S", body[1], re.MULTILINE) if body else []


def parameters(thing):
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def fields(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return re.findall(r"self\.([a-z]\w*)(?::.*)? = ", inspect.getsource(kind.__init__))


def members(kinds):
    """The public members of the public classes, with those that they inherit from private ones."""
    classes = [thing for name in ocp.__all__ if inspect.isclass(thing := getattr(ocp, name))]
    return [
        pytest.param(kind, name, id=f"{kind.__name__}.{name}")
        for kind in classes
        for name in dir(kind)
        if name[0] != "_" and isinstance(inspect.getattr_static(kind, name), kinds)
    ]


@pytest.mark.parametrize("name", ocp.__all__)
def test_a_public_name_gives_each_parameter_or_field(name):
    thing = getattr(ocp, name)
    # A dataclass without a docstring is given its signature as one.
    assert thing.__doc__ and not thing.__doc__.startswith(f"{name}(")
    if thing in RECEIVED:
        assert documented(thing, "Attributes") == fields(thing) != []
    else:
        assert documented(thing, "Args") == parameters(thing)


@pytest.mark.parametrize(("kind", "name"), members((type(documented), classmethod, staticmethod)))
def test_a_public_method_gives_each_parameter(kind, name):
    method = getattr(kind, name)
    assert inspect.getdoc(method)
    assert documented(method, "Args") == parameters(method)


@pytest.mark.parametrize(("kind", "name"), members((property, cached_property)))
def test_a_public_property_is_described(kind, name):
    assert any(vars(base)[name].__doc__ for base in kind.__mro__ if name in vars(base))
