"""What a job reports."""

from dataclasses import dataclass
from typing import Literal

Status = Literal[
    "converted",
    "archived",
    "copied",
    "estimated",
    "restored",
    "verified",
    "skipped",
    "failed",
    "ignored",
]


@dataclass(frozen=True)
class Outcome:
    """What became of a file. `reason` is given if it failed, was ignored or was copied.

    `losses` change samples or what they mean. `notes` name all else that the result lacks.
    `kind` is the format that `archive` took the file for. `missing_package` is one that it needs.
    """

    source: str
    destination: str | None
    status: Status
    reason: str | None = None
    losses: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    source_bytes: int = 0
    destination_bytes: int = 0
    disk_full: bool = False
    kind: str | None = None
    missing_package: str | None = None
