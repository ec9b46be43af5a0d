"""A whole conversion, of a file or a tree: what the command and `convert` share."""

import functools
import os
import warnings
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import Any

from lic_formats import registry
from lic_formats.conversion import pools
from lic_formats.conversion.drafts import Show
from lic_formats.conversion.families.interface import stated_total_limit
from lic_formats.conversion.families.native import TILE_OPTIONS
from lic_formats.conversion.families.table import format_of
from lic_formats.conversion.job import Outcome, Settings
from lic_formats.conversion.plan import plan
from lic_formats.errors import UsageError
from lic_formats.settings import check_environment, positive, thread_count


class Run:
    """The work from `source` to `destination`. No file is touched before `total` is asked for."""

    def __init__(self, source: str, destination: str, to: str | None) -> None:
        check_environment()
        stated_total_limit()
        os.stat(source)
        self._source = source
        self._work, self._extension = plan(source, destination, to)
        self._format = format_of(self._extension)
        self.installed = registry.by_extension(self._extension)

    @functools.cached_property
    def total(self) -> int:
        return sum(1 for _ in self._work)

    def settings(self, options: Mapping[str, Any], threads: int | None, **flags: bool) -> Settings:
        """Check what the user chose."""
        if self.installed:
            self.installed.format.settings(
                {it: options[it] for it in options if it not in TILE_OPTIONS}
            )
            for name in options.keys() & TILE_OPTIONS:
                positive(name, options[name])
        elif options:
            raise UsageError(f"{self._format} takes no options here; those of `lic formats` do")
        return Settings(self._extension, dict(options), **flags, threads=thread_count(threads))

    def outcomes(
        self,
        settings: Settings,
        scheduler: str | None,
        say: Callable[[str], None] = warnings.warn,
        show: Show = lambda *_: None,
    ) -> Generator[Outcome, None, None]:
        """Each file's as it ends. Closing this stops the work, and leaves only whole files."""
        cores, has_image = thread_count(settings.threads), False
        # Few files share out their tiles; many files are shared out themselves.
        each = replace(settings, threads=max(1, cores // max(self.total, 1)))
        pool = pools.cluster_pool(scheduler, say) if scheduler else pools.local_pool(cores, show)
        with pool as workers:
            for outcome in pools.run(self._work, each, workers):
                has_image = has_image or outcome.status != "ignored"
                yield outcome
        if not has_image:
            raise UsageError(f"there is no image to convert in {self._source}")
