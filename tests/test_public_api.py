"""What has been released stays: names, parameters, defaults, attributes and flags.

Run this file to add what is new to the record. It never removes anything.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import typer.main

import ocp
from ocp.cli.main import app

RECORD = Path(__file__).with_name("released_api.json")
METHODS = {
    "Case": ["replace", "with_solver"],
    "Controller": ["step"],
    "Plan": ["gate_per_min", "table"],
    "PyomoProblem": ["solve", "plan"],
    "CasadiProblem": ["solve", "plan", "value"],
    "Replay": ["summary", "table"],
    "Result": ["summary"],
    "Trajectories": ["integral", "at"],
}
# Users receive these, and do not build them.
ANSWERS = {"Decision", "Replay", "Result", "Trajectories"}


def parameters(function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = f"at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.description
        is_plain = isinstance(parameter.default, str | int | float | None)
        default = (
            "required" if parameter.default is parameter.empty else repr(parameter.default) if is_plain else "optional"
        )
        yield f"{parameter.name} {where}, {default}"


def surface():
    found = {}
    for name in ocp.__all__:
        thing = getattr(ocp, name)
        if name in ANSWERS:
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            found[name] = fields + [key for key, part in vars(thing).items() if key[0] != "_" and not callable(part)]
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            found[name] = [base.__name__ for base in thing.__bases__]
        else:
            found[name] = list(parameters(thing))
        found |= {f"{name}.{method}": list(parameters(getattr(thing, method))) for method in METHODS.get(name, ())}
    for name, command in typer.main.get_command(app).commands.items():
        flags = ((flag, option) for option in command.params for flag in option.opts + option.secondary_opts)
        found[f"ocp {name}"] = [flag + ", required" * option.required for flag, option in flags]
    return found


def test_nothing_released_is_gone_and_nothing_new_is_required():
    now = surface()
    for name, released in json.loads(RECORD.read_text()).items():
        # A required parameter may gain a default, if it keeps its name and place.
        heads = {entry.split(", ")[0] for entry in now[name]}
        gone = [entry for entry in set(released) - set(now[name]) if entry.removesuffix(", required") not in heads]
        assert not gone, name
        assert not [entry for entry in set(now[name]) - set(released) if entry.endswith("required")], name


def test_everything_public_is_on_record():
    record = json.loads(RECORD.read_text())
    assert {
        name: set(entries) - set(record.get(name, ()))
        for name, entries in surface().items()
        if name not in record or set(entries) - set(record[name])
    } == {}


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name, entries in surface().items():
        record[name] = list(dict.fromkeys([*record.get(name, ()), *entries]))
    RECORD.write_text(json.dumps(record, indent=1, sort_keys=True) + "\n")
