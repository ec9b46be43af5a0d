"""`-` for standard input or output. A result is checked before it is given, so both are spooled."""

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

from lic_formats.conversion.outcome import Outcome
from lic_formats.errors import UsageError
from lic_formats.settings import DEFAULT_FORMAT

STANDARD = "-"


class Ends(NamedTuple):
    """The paths that a conversion works on, and whether each stands in for a standard stream."""

    source: str
    destination: str
    reads_input: bool = False
    writes_output: bool = False

    def receive(self) -> None:
        if self.reads_input:
            with open(self.source, "wb") as spool:
                shutil.copyfileobj(sys.stdin.buffer, spool)

    def delivered(self, outcomes: Generator[Outcome, None, None]) -> Generator[Outcome, None, None]:
        """The outcomes under the names that the user gave."""
        with contextlib.closing(outcomes):
            for outcome in outcomes:
                if self.writes_output and outcome.status == "converted":
                    with open(self.destination, "rb") as spool:
                        shutil.copyfileobj(spool, sys.stdout.buffer)
                    sys.stdout.buffer.flush()
                yield replace(outcome, source="standard input") if self.reads_input else outcome


@contextlib.contextmanager
def ends(source: str, destination: str, to: str | None) -> Iterator[Ends]:
    """A spool of the input is empty until `receive` is called."""
    reads, writes = source == STANDARD, destination == STANDARD
    if not (reads or writes):
        yield Ends(source, destination)
        return
    if reads and sys.stdin.isatty():
        raise UsageError("- is standard input, which is a terminal; pipe an image into it")
    if writes and sys.stdout.isatty():
        raise UsageError("- is standard output, which is a terminal; send it to a file or a pipe")
    if not writes and (os.path.isdir(destination) or not os.path.basename(destination)):
        raise UsageError(f"standard input has no name to take into {destination}; name a file")
    with tempfile.TemporaryDirectory(prefix="lic-", ignore_cleanup_errors=True) as folder:
        if reads:
            source = os.path.join(folder, "input")
            open(source, "xb").close()
        if writes:
            extension = (to or DEFAULT_FORMAT).strip().removeprefix(".")
            destination = os.path.join(folder, f"output.{extension}")
        yield Ends(source, destination, reads, writes)
