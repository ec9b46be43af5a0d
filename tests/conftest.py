import importlib
import os
import sys
import textwrap

import pytest

from lic_formats import registry
from lic_formats.toolkit._kernels.kernel import Kernel

# Else a kernel that only the fallback can compile, such as one that allocates, would pass.
Kernel.falls_back = False


@pytest.fixture(scope="session")
def hardened_cache(tmp_path_factory):
    """One compile cache for all bounds-checked processes of a run, whichever worker starts them."""
    own = tmp_path_factory.getbasetemp()
    return (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "hardened"


@pytest.fixture
def install_plugin(tmp_path, monkeypatch):
    """Make a module into an installed plugin, as pip would, for this test and its subprocesses."""
    site = tmp_path / "site"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))
    modules = []

    def install(name, source):
        modules.append(f"plugin_{name}")
        (site / f"plugin_{name}.py").write_text(textwrap.dedent(source))
        record = site / f"a_{name}-1.0.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: a-{name}\nVersion: 1.0\n")
        (record / "entry_points.txt").write_text(f"[lic_formats]\n{name} = plugin_{name}\n")
        importlib.invalidate_caches()
        importlib.metadata.FastPath.__new__.cache_clear()
        registry._discover.cache_clear()

    yield install
    for module in modules:
        sys.modules.pop(module, None)
    registry._discover.cache_clear()
