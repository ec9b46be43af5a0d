"""The platforms that wheels are built for: their tags, and the processors that get code."""

from collections.abc import Sequence

from lic_formats.toolkit._kernels import processors
from lic_formats.toolkit._kernels.processors import Platform, Target

#: The code needs only functions such as memset, so each tag is the oldest that numpy 2 has.
RELEASED = {
    "linux-x86-64": (Platform("linux", "x86-64"), "manylinux2014_x86_64.manylinux_2_17_x86_64"),
    "linux-arm64": (Platform("linux", "aarch64"), "manylinux2014_aarch64.manylinux_2_17_aarch64"),
    "windows-x86-64": (Platform("win32", "x86-64"), "win_amd64"),
    "macos-arm64": (Platform("darwin", "arm64"), "macosx_11_0_arm64"),
}
#: numpy itself needs the lowest of these from 2.4 on.
_X86_LEVELS = ("x86-64-v4", "x86-64-v3", "x86-64-v2")


def targets_by_tag(names: Sequence[str]) -> dict[str, list[Target]]:
    """For the named platforms. With no name, for this machine, where an install waits for each."""
    if not names:
        return {_own_tag(): processors.shipped()}
    return {tag: _targets(platform) for platform, tag in (RELEASED[it] for it in names)}


def _targets(platform: Platform) -> list[Target]:
    levels = _X86_LEVELS if platform.architecture == "x86-64" else ("generic",)
    return [Target(level, platform=platform) for level in levels]


def _own_tag() -> str:
    from packaging.tags import platform_tags  # hatchling brings it.

    accepted = list(platform_tags())
    released = dict(RELEASED.values()).get(processors.HOST, "")
    return released if released.partition(".")[0] in accepted else accepted[0]
