"""Ways to hand a programme to IPOPT. Each back end is imported when it is used."""

from __future__ import annotations

from importlib import import_module

from ocp.errors import check_choice
from ocp.problem.settings import BACKENDS
from ocp.solvers.nlp.backends.common import Backend


def backend_class(name: str) -> type[Backend]:
    check_choice("back end", name, BACKENDS)
    backend: type[Backend] = import_module(f"ocp.solvers.nlp.backends.{name}_ipopt").BACKEND
    return backend
