"""Imports run one way only: between the layers of the architecture, and within each package."""

import ast
import graphlib
import itertools

import pytest

from tests import public_names
from tests.support import ROOT

#: From the top down. A part may import those of its own line, and those below.
LAYERS = {
    "lic_formats": """
        __main__
        cli
        archiving conversion bench precompiling testing
        adapters
        api arrays editing
        images
        container
        samples
        failures registry plugin
        toolkit
        ranges urls remote
        errors extras files filesystem settings text threads thread_state _pyinstaller
    """,
    "lic_formats.container": """
        reading writing
        *
        layout
    """,
    "lic_lic": """
        codec
        encoder
        efforts payload
        models transforms
        analysis
        entropy
        primitives
    """,
}
#: Where a paper builds on another's method.
BUILDS_ON = {"lic_bwici": {"lic_bwic", "lic_calic", "lic_lcic"}}


def _modules():
    for root in ROOT, ROOT / "plugins":
        for path in root.glob("lic_*/**/*.py"):
            yield ".".join(path.relative_to(root).with_suffix("").parts), path


MODULES = {name.removesuffix(".__init__"): path for name, path in _modules()}


def _imported(path):
    """Our modules that a file imports, in a function or for type checking too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (it.name for it in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{it.name}" for it in node.names)
            yield from (it if it in MODULES else node.module for it in names)


IMPORTS = {name: MODULES.keys() & _imported(path) for name, path in MODULES.items()}
PACKAGES = sorted(name for name, path in MODULES.items() if path.name == "__init__.py")


def imports_within(package):
    """For each module or subpackage of a package, the others that it imports."""

    def part(module):
        is_inside = module.startswith(f"{package}.")
        return module.removeprefix(f"{package}.").partition(".")[0] if is_inside else None

    graph = {}
    for module, imported in IMPORTS.items():
        if part(module):
            graph.setdefault(part(module), set()).update(
                {*map(part, imported)} - {part(module), None}
            )
    return graph


@pytest.mark.parametrize("package", LAYERS)
def test_no_layer_imports_a_higher_one(package):
    lines = LAYERS[package].split("\n")
    depths = {part: depth for depth, line in enumerate(lines) for part in line.split()}
    graph = imports_within(package)
    assert "*" in depths or graph.keys() == depths.keys(), "give each part its place in LAYERS"

    def depth(part):
        return depths.get(part) or depths["*"]

    assert [(part, it) for part in graph for it in graph[part] if depth(it) < depth(part)] == []


def test_no_two_parts_of_a_package_import_each_other():
    cycles = {}
    for package in PACKAGES:
        try:
            graphlib.TopologicalSorter(imports_within(package)).prepare()
        except graphlib.CycleError as error:
            cycles[package] = error.args[1]
    assert cycles == {}


def test_reading_and_writing_are_apart():
    graph = imports_within("lic_formats.container")
    assert ("writing" in graph["reading"], "reading" in graph["writing"]) == (False, False)


def test_the_core_imports_no_plugin():
    core = (imported for name, imported in IMPORTS.items() if name.startswith("lic_formats"))
    assert {it.partition(".")[0] for it in itertools.chain(*core)} == {"lic_formats"}


def test_a_plugin_imports_only_what_a_third_party_may():
    def is_allowed(plugin, module):
        top = module.partition(".")[0]
        is_public = module in public_names.MODULES or module == "lic_formats.toolkit"
        return top in {plugin, *BUILDS_ON.get(plugin, ())} or is_public

    pairs = [(name, it) for name in IMPORTS for it in IMPORTS[name]]
    of_plugins = [(name, it) for name, it in pairs if not name.startswith("lic_formats")]
    assert of_plugins
    assert [pair for pair in of_plugins if not is_allowed(pair[0].partition(".")[0], pair[1])] == []
