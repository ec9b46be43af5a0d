"""Programs rely on these names and signatures. A release may add to the list, and nothing else."""

import dataclasses
import re
from importlib.metadata import distribution
from pathlib import Path

import click

import lic_formats
from lic_formats import cli
from lic_formats.images.saving import KEYWORDS
from tests import public_names
from tests.support import ROOT

PINNED = Path(__file__).with_name("public_surface.txt")


def variables():
    """The environment variables that the manual names. Each must be one that the source reads."""
    manual = "".join(it.read_text() for it in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")))
    paths = *ROOT.glob("*.py"), *ROOT.glob("autoload/*.py"), *ROOT.glob("lic_formats/**/*.py")
    source = "".join(it.read_text() for it in paths)
    for name in re.findall(r"LIC_FORMATS_(\w+)", manual):
        if f"LIC_FORMATS_{name}" in source or f'_setting("{name.lower()}"' in source:
            yield f"environment LIC_FORMATS_{name}"


def surface():
    for module in public_names.MODULES:
        for declared, _, methods in public_names.exported(module):
            yield f"{module}.{declared}"
            yield from (f"{module}.{declared.partition('(')[0]}.{it}" for it, _ in methods)
    for call, kind in public_names.RESULTS.items():
        yield from (f"lic_formats.{call}.{it}" for it, _ in public_names.members(kind))
    yield from variables()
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


def test_the_reference_is_that_of_the_docstrings():
    written = public_names.REFERENCE.read_text(encoding="utf-8")
    assert written == public_names.reference(), "run python -m tests.public_names"
