"""A whole conversion, of a file or a tree: what the command and `convert` share."""

import os
import warnings
from collections.abc import Callable, Generator, Mapping
from typing import Any

from lic_formats import registry
from lic_formats.conversion import pools
from lic_formats.conversion.drafts import Desk
from lic_formats.conversion.families.interface import stated_total_limit
from lic_formats.conversion.families.table import format_of
from lic_formats.conversion.job import Outcome, Settings
from lic_formats.conversion.plan import plan
from lic_formats.errors import UsageError
from lic_formats.settings import check_environment, positive, thread_count

#: The options that all our formats take.
TILE_OPTIONS = ("tile_size",)


class Run:
    """The work from `source` to `destination`. Nothing is written before `outcomes` is called."""

    def __init__(self, source: str, destination: str, to: str | None) -> None:
        check_environment()
        stated_total_limit()
        os.stat(source)
        self._source = source
        self._work, self.extension = plan(source, destination, to)
        self.format = format_of(self.extension)
        self.installed = registry.by_extension(self.extension)
        self.total = sum(1 for _ in self._work)

    def outcomes(
        self,
        options: Mapping[str, Any],
        flags: Mapping[str, bool],
        threads: int | None,
        scheduler: str | None,
        say: Callable[[str], None] = warnings.warn,
        show: Callable[[str, str, float], None] = lambda *_: None,
    ) -> Generator[Outcome, None, None]:
        """Each file's as it ends. Closing this stops the work, and leaves only whole files."""
        self._check(options)
        cores, has_image = thread_count(threads), False
        # Few files share out their tiles; many files are shared out themselves.
        share = max(1, cores // max(self.total, 1))
        settings = Settings(self.extension, dict(options), **flags, threads=share)
        pool = (
            pools.cluster_pool(scheduler, say) if scheduler else pools.local_pool(cores, Desk(show))
        )
        with pool as workers:
            for outcome in pools.run(self._work, settings, workers):
                has_image = has_image or outcome.status != "ignored"
                yield outcome
        if not has_image:
            raise UsageError(f"there is no image to convert in {self._source}")

    def _check(self, options: Mapping[str, Any]) -> None:
        if self.installed:
            self.installed.format.settings(
                {it: options[it] for it in options if it not in TILE_OPTIONS}
            )
            for name in options.keys() & TILE_OPTIONS:
                positive(name, options[name])
        elif options:
            raise UsageError(f"{self.format} takes no options here; those of `lic formats` do")
