"""The public names, and the reference page that is made from their docstrings.

``python -m tests.public_names`` writes that page anew.
"""

import dataclasses
import importlib
import inspect
import pkgutil
import re

from lic_formats import toolkit
from lic_formats.arrays.growing import GrowingArray
from lic_formats.arrays.lazy import LazyArray
from lic_formats.container.layout.frame import Palette
from lic_formats.conversion import Outcome
from tests.support import ROOT

REFERENCE = ROOT / "docs" / "reference.md"
_TOOLKIT = (it.name for it in pkgutil.iter_modules(toolkit.__path__, "lic_formats.toolkit."))
MODULES = [
    *("lic_formats", "lic_formats.plugin", "lic_formats.testing"),
    *("lic_formats.adapters.zarr", "lic_formats.adapters.numcodecs"),
    *(it for it in _TOOLKIT if "._" not in it),
]
#: Their members are public, though no program imports them or makes one.
RESULTS = {
    "open_array()": LazyArray,
    "create_array()": GrowingArray,
    "convert()[i]": Outcome,
    "info().palette": Palette,
}
_SPECIAL = ("__array__", "__enter__", "__getitem__", "__iter__", "__len__")


def signature(function):
    """Names, kinds and defaults, without the annotations."""
    found = inspect.signature(function)
    bare = [it.replace(annotation=it.empty) for it in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def exported(module_name):
    """Each name of a module as it is declared, its value, and its methods in the same way."""
    module = importlib.import_module(module_name)
    for name in module.__all__:
        it = getattr(module, name)
        if inspect.isclass(it) and issubclass(it, BaseException):
            yield f"{name}({', '.join(base.__name__ for base in it.__bases__)})", it, []
        elif inspect.isclass(it) and it.__module__.startswith("lic_formats"):
            yield name + signature(it), it, list(_methods(it))
        else:
            yield name + (signature(it) if inspect.isfunction(it) else ""), it, []


def _methods(kind, special=()):
    for name, value in vars(kind).items():
        if inspect.isfunction(value) and (name in special or not name.startswith(("_", "test_"))):
            yield name + signature(value), value


def members(kind):
    """The fields, attributes, properties and methods of a result."""
    if dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
        names = inspect.get_annotations(kind)
    else:
        names = re.findall(r"self\.([a-z]\w*)(?::.*)? = ", inspect.getsource(kind))
    yield from ((name, None) for name in dict.fromkeys(names))
    for name, value in vars(kind).items():
        if isinstance(value, property) and not name.startswith("_"):
            yield name, value.fget
    yield from _methods(kind, _SPECIAL)


def reference():
    parts = [
        "# Reference",
        "The public names, with their docstrings. `python -m tests.public_names` makes this page.",
    ]
    for module in MODULES:
        parts += f"## `{module}`", _text(importlib.import_module(module))
        for declared, value, methods in exported(module):
            parts += _entry(declared, value, methods)
        for call, kind in RESULTS.items() if module == "lic_formats" else ():
            parts += _entry(call, kind, members(kind))
    return "\n\n".join(filter(None, parts)) + "\n"


def _entry(declared, value, listed):
    items = [f"- `{name}` {' '.join(_text(it).split('```')[0].split())}" for name, it in listed]
    return f"### `{declared}`", _text(value), "\n".join(map(str.rstrip, items))


def _text(value):
    """Our own docstring as Markdown."""
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
    is_its_own = home.startswith("lic_formats") and value.__doc__ is not type(value).__doc__
    text = inspect.cleandoc(value.__doc__ or "") if is_its_own else ""
    text = re.sub(r"^>>>.*(\n.+)*", r"```pycon\n\g<0>\n```", text.replace("``", "`"), flags=re.M)
    return text.replace("::\n", ":\n")


if __name__ == "__main__":
    REFERENCE.write_text(reference(), encoding="utf-8")
