"""Calling a user's own function, so that whatever goes wrong in it is told under its name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ocp.errors import InputError, OcpError


class OwnFunctionError(InputError):
    """The function called `name` raised this error's `__cause__`."""

    name = ""


def name_of(function: object) -> str:
    """What to call a cost, risk measure, constraint or diagram in a message."""
    return str(getattr(function, "__name__", type(function).__name__))


def called(kind: str, function: Callable[..., Any], *arguments: Any, name: str | None = None) -> Any:
    """Call a function. Where such calls nest, as in a sum, an error names the innermost."""
    try:
        return function(*arguments)
    except (OcpError, MemoryError):
        raise
    except Exception as error:
        name = name or name_of(function)
        failure = OwnFunctionError(f"the {kind} {name!r} raised {cause_of(error)}")
        failure.name = name
        raise failure from error


def cause_of(error: BaseException) -> str:
    """An error in one line. CasADi's run to several, with the cause last."""
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[-1:]])
