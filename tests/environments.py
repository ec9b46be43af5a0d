"""Ways to be installed, made without a network."""

import compileall
import shutil
import sys
import sysconfig
import venv
from importlib import metadata
from pathlib import Path
from py_compile import PycInvalidationMode

from packaging.requirements import Requirement

from tests.support import run


class Environment:
    """A virtual one with only our dependencies and hatchling, as links into the running one."""

    def __init__(self, folder):
        venv.create(folder, symlinks=True)
        self.python, self.lic = folder / "bin" / "python", folder / "bin" / "lic"
        self.site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
        self.link(*_requirements("lic-formats"), "hatchling")

    def link(self, *names):
        for name in names:
            distribution = metadata.distribution(name)
            for top in {path.parts[0] for path in distribution.files} - {"..", "__pycache__"}:
                if not (self.site / top).exists():
                    (self.site / top).symlink_to(distribution.locate_file(top))
            self.link(*_requirements(name))

    def install(self, target):
        offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"
        run(sys.executable, "-m", "pip", "--python", self.python, "install", *offline, target)


def _requirements(name):
    required = map(Requirement, metadata.requires(name) or ())
    return [it.name for it in required if not it.marker or it.marker.evaluate({"extra": ""})]


def without_sources(site):
    """Leave only bytecode in a folder of packages."""
    assert compileall.compile_dir(
        site, quiet=1, legacy=True, invalidation_mode=PycInvalidationMode.UNCHECKED_HASH
    )
    for path in site.rglob("*.py"):
        path.unlink()
    return site


def zipped(site):
    return shutil.make_archive(site, "zip", site)
