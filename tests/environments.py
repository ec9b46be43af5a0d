"""A virtual environment with nothing but our declared dependencies, made without a network."""

import sys
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from tests.support import run


class Environment:
    """The dependencies, and what pip needs to build, are links into the running environment."""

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
