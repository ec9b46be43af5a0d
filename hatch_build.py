"""The wheel's build hook: it compiles the built-in kernels, and ships their code.

Where that fails, or LIC_FORMATS_PRECOMPILE is 0, the wheel is pure and compiles at first use.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Precompile(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable" or os.environ.get("LIC_FORMATS_PRECOMPILE") == "0":
            return
        code = Path(self._scratch.name, "code")
        command = [sys.executable, "-m", "lic_formats.precompiling.building", str(code)]
        if subprocess.run(command, env=self._environment(), cwd=self._scratch.name).returncode:
            self.app.display_warning("The kernels were not precompiled, and compile at first use")
            return
        build_data["force_include"][str(code)] = "lic_formats/_precompiled"
        build_data["pure_python"] = False
        # The code is for this system and architecture, and for any Python.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        if sys.platform == "darwin":
            platform = platform.replace("universal2", os.uname().machine)
        build_data["tag"] = f"py3-none-{platform}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

    def _environment(self) -> dict[str, str]:
        """Make the source tree look installed, so that its plugins are found as they will be."""
        record = Path(self._scratch.name, "lic_formats-0.dist-info")
        record.mkdir()
        (record / "METADATA").write_text("Name: lic-formats\nVersion: 0\n")
        points = self.metadata.core.entry_points["lic_formats"].items()
        lines = ["[lic_formats]", *(f"{name} = {module}" for name, module in points)]
        (record / "entry_points.txt").write_text("\n".join(lines))

        sources = [os.path.join(self.root, folder) for folder in ("", "plugins", "autoload")]
        path = [self._scratch.name, *sources, *filter(None, [os.environ.get("PYTHONPATH")])]
        settings = ("NUMBA_", "LIC_FORMATS_MAX_")
        kept = {
            name: value
            for name, value in os.environ.items()
            if name == "NUMBA_CACHE_DIR" or not name.startswith(settings)
        }
        return kept | {"PYTHONPATH": os.pathsep.join(path)}
