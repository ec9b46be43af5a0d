"""Programs rely on these names and signatures. A release may add to the list, and nothing else."""

import dataclasses
import importlib
import inspect
import pkgutil
from importlib.metadata import distribution
from pathlib import Path

import click

import lic_formats
from lic_formats import cli, toolkit
from lic_formats.images.saving import KEYWORDS

PINNED = Path(__file__).with_name("public_surface.txt")
MODULES = [
    *("lic_formats", "lic_formats.plugin", "lic_formats.testing"),
    *("lic_formats.adapters.zarr", "lic_formats.adapters.numcodecs"),
    *(it.name for it in pkgutil.iter_modules(toolkit.__path__, "lic_formats.toolkit.")),
]


def signature(function):
    """Names, kinds and defaults, without the annotations."""
    found = inspect.signature(function)
    bare = [it.replace(annotation=it.empty) for it in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(module):
    for name in module.__all__:
        it, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isclass(it) and issubclass(it, BaseException):
            yield f"{path}({', '.join(base.__name__ for base in it.__bases__)})"
        elif inspect.isclass(it) and it.__module__.startswith("lic_formats"):
            yield path + signature(it)
            for member, value in vars(it).items():
                if inspect.isfunction(value) and not member.startswith(("_", "test_")):
                    yield f"{path}.{member}{signature(value)}"
        else:
            yield path + (signature(it) if inspect.isfunction(it) else "")


def surface():
    for name in MODULES:
        if "._" not in name:
            yield from members(importlib.import_module(name))
    yield from (f"keyword {it}" for it in KEYWORDS)
    for point in distribution("lic-formats").entry_points:
        yield f"entry point {point.group} {point.name}"
    for name, format in lic_formats.formats().items():
        yield f"format {name} {format.extensions}"
        for option in format.options:
            _, default, _, *limits = dataclasses.astuple(option)
            yield f"format {name} {option.name}={default!r} {limits}"
    for name, command in cli.lic.commands.items():
        arguments = [it.name for it in command.params if isinstance(it, click.Argument)]
        yield " ".join(["lic", name, *arguments])
        options = (it for it in command.params if isinstance(it, click.Option))
        yield from (f"lic {name} {flag}" for it in options for flag in it.opts)


def test_the_surface_is_the_pinned_one():
    found, pinned = set(surface()), set(PINNED.read_text().splitlines())
    assert pinned - found == set(), "these are promised to programs"
    assert found - pinned == set(), f"add these to {PINNED.name} if they are meant to stay"
