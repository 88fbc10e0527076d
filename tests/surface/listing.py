"""Lists all that a program can be written against: python -m tests.surface.listing"""

import dataclasses
import enum
import importlib
import inspect
import pkgutil
import typing
from unittest.mock import Mock

import numpy as np

import optdeds
import optdeds.plugin
from optdeds._cli.app import program
from optdeds._service.app import _create_app
from optdeds._studies.study import Progress, RunOptions


def surface():
    """For each function, class, command, route and result: its arguments, members or keys."""
    plugin_modules = pkgutil.walk_packages(optdeds.plugin.__path__, "optdeds.plugin.")
    found = {"keywords of the verbs": list(RunOptions.__annotations__)}
    for name in ("optdeds", "optdeds.plugin", *(module.name for module in plugin_modules)):
        module = importlib.import_module(name)
        for member in module.__all__:
            found |= _parts(f"{name}.{member}", getattr(module, member))
    found |= _keys(Progress)
    for verb in filter(inspect.isfunction, vars(optdeds).values()):
        found |= _keys(inspect.signature(verb).return_annotation)
    for name, command in program.commands.items():
        found[f"command {name}"] = [flag for each in command.params for flag in each.opts]
    described = _create_app(Mock(), Mock()).openapi()
    found |= {f"route {path}": list(methods) for path, methods in described["paths"].items()}
    for name, schema in described["components"]["schemas"].items():
        found[f"schema {name}"] = list(schema.get("properties", ()))
    return found


def _parts(name, thing):
    thing = getattr(thing, "py_func", thing)
    if inspect.isfunction(thing):
        return {name: list(inspect.signature(thing).parameters)}
    if isinstance(thing, np.dtype):
        return {name: list(thing.names)}
    if isinstance(thing, enum.EnumType):
        return {name: list(thing.__members__)}
    if not inspect.isclass(thing):
        return {name: []}
    own = [base for base in thing.__mro__ if base.__module__.startswith("optdeds")]
    members = {key for base in own for key in (*vars(base), *inspect.get_annotations(base))}
    found = {name: sorted(key for key in members if not key.startswith("_"))}
    for key in found[name]:
        if inspect.isfunction(method := getattr(thing, key, None)):
            found[f"{name}.{key}"] = list(inspect.signature(method).parameters)[1:]
    return found


def _keys(kind):
    """The fields of the results that a type holds, at any depth."""
    found, inner = {}, typing.get_args(kind)
    if dataclasses.is_dataclass(kind):
        fields = [field for field in dataclasses.fields(kind) if not field.name.startswith("_")]
        found[f"result {kind.__name__}"] = [field.name for field in fields]
        inner = [field.type for field in fields]
    for each in inner:
        found |= _keys(each)
    return found


if __name__ == "__main__":
    for name, parts in sorted(surface().items()):
        print(f"{name}:", *parts)
