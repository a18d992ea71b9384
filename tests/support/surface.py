"""All that a program can use of the installed esm-ext: run this file to print it as JSON."""

import dataclasses
import enum
import importlib
import inspect
import json
import typing

import pydantic

import esm_ext
from esm_ext import api
from esm_ext.cli.main import build_cli

# Classes that users get from a function, and so by no public name.
RESULTS = {
    "Explanation": "esm_ext_explain.result",
    "Exploration": "esm_ext_mga.result",
    "Explorations": "esm_ext_mga.result",
    "Profile": "esm_ext_tune.profile",
    "Partition": "esm_ext_tune.profile",
    "Change": "esm_ext_tune.profile",
    "Instance": "esm_ext_tune.instances",
}


def parameters(function):
    """Each one's name, kind, and whether it must be given."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, p.default is p.empty and "VAR" not in p.kind.name] for p in found]


def members(prefix, kind):
    if issubclass(kind, enum.Enum):
        return {f"{prefix}.{name}": None for name in kind.__members__}
    own = [base for base in kind.__mro__ if base.__module__.startswith("esm_ext")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    names -= set(dir(pydantic.BaseModel)) if issubclass(kind, pydantic.BaseModel) else set()
    public = (name for name in names if not name.startswith("_"))
    found = {name: getattr(kind, name, None) for name in public}
    return {
        f"{prefix}.{k}": parameters(v) if inspect.isroutine(v) else None for k, v in found.items()
    }


def named(name, thing):
    if inspect.isclass(thing) and thing.__module__.startswith("esm_ext"):
        is_plain = not issubclass(thing, (enum.Enum, Exception, pydantic.BaseModel))
        return {name: parameters(thing) if is_plain else None} | members(name, thing)
    return {name: parameters(thing) if inspect.isroutine(thing) else None}


def settings(prefix, model):
    found = {}
    for name, field in model.model_fields.items():
        is_choice = typing.get_origin(field.annotation) is typing.Literal
        values = typing.get_args(field.annotation) if is_choice else ()
        found |= dict.fromkeys([f"{prefix}{name}", *(f"{prefix}{name}={v}" for v in values)])
    return found


def surface():
    """By each name, its parameters if it can be called."""
    registry, found = api.registry(), {}
    functions = [name for each in registry.collect("esm_ext_functions") for name in each]
    for name in (*dir(esm_ext), *functions):
        found |= named(f"esm_ext.{name}", getattr(esm_ext, name))
    for name in api.__all__:
        found |= named(f"api.{name}", getattr(api, name))
    for name, module in RESULTS.items():
        found |= members(name, getattr(importlib.import_module(module), name))
    report = api.solve_problem(api.Problem.from_arrays([[1.0]], [1.0], row_lower=1)).report
    for part in (report.steps[0], report.attempts[0]):
        found |= {f"{type(part).__name__}.{each.name}": None for each in dataclasses.fields(part)}
    for name, hook in vars(registry.manager.hook).items():
        if hook.spec:
            found |= dict.fromkeys(f"hook {name} {each}" for each in ("", *hook.spec.argnames))
    found |= settings("setting ", api.Settings)
    for name, info in registry.infos.items():
        found |= dict.fromkeys(f"setting {each}" for each in (name, *info.shortcuts))
        found |= settings(f"setting {name}.", info.settings)
    group = build_cli()
    for name, command in {"": group, **group.commands}.items():
        flags = (flag for each in command.params for flag in each.opts)
        found |= dict.fromkeys(f"command {name} {flag}" for flag in ("", *flags))
    return found


if __name__ == "__main__":
    lines = (
        f"{json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(surface().items())
    )
    print("{", ",\n".join(lines), "}", sep="\n")
