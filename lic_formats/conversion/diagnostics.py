"""The losses and notes of one file."""

import enum
from dataclasses import dataclass, field

#: What writers and transfers fill a file up with.
PADDING = b"\0\xff\x1a \t\r\n"


class Severity(enum.IntEnum):
    """Ranks losses, for a choice among results that all have some."""

    INVISIBLE = 1  # the colour of fully transparent pixels
    VISIBLE = 2
    UNREADABLE = 3


@dataclass
class Diagnostics:
    """`losses` change samples or what they mean, and need the user's consent. `notes` do not."""

    losses: dict[str, Severity] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def severity(self) -> int:
        return max(self.losses.values(), default=0)

    def lose(self, text: str, severity: Severity = Severity.VISIBLE) -> None:
        self.losses[text] = severity

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def lose_trailer(self, trailer: bytes) -> None:
        """Name what follows a file's end, unless it is padding."""
        if trailer.strip(PADDING):
            self.lose(f"the {len(trailer):,} bytes that follow the image are not read")

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        return Diagnostics(self.losses | other.losses, [*dict.fromkeys(self.notes + other.notes)])
