"""What a run must remember of every file, in a temporary database and so not in memory."""

import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

from lic_formats.archiving import names
from lic_formats.archiving.manifest import FILE, FOLDER, LINK, SUFFIXES, Entry

_Value = TypeVar("_Value")

_ROWS_AT_A_TIME = 256


class Table(Generic[_Value]):
    """A mapping in the order of its keys. It may change while it is gone through."""

    def __init__(self) -> None:
        # Without a name, SQLite writes a file only once its cache is full, and deletes that.
        self._database = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._run("PRAGMA journal_mode = OFF")
        self._run("CREATE TABLE rows (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID")
        self._run("BEGIN")

    def __del__(self) -> None:
        self._database.close()

    def __setitem__(self, key: bytes, value: _Value) -> None:
        self._run("REPLACE INTO rows VALUES (?, ?)", key, pickle.dumps(value))

    def get(self, key: bytes) -> _Value | None:
        rows = self._run("SELECT value FROM rows WHERE key = ?", key)
        return pickle.loads(rows[0][0]) if rows else None

    def pop_first(self) -> _Value | None:
        for key, value in self._run("SELECT key, value FROM rows ORDER BY key LIMIT 1"):
            self._run("DELETE FROM rows WHERE key = ?", key)
            return pickle.loads(value)  # type: ignore[no-any-return]
        return None

    def values(self, reverse: bool = False) -> Iterator[_Value]:
        order = f"ORDER BY key {'DESC' if reverse else ''} LIMIT {_ROWS_AT_A_TIME}"
        further = f"SELECT key, value FROM rows WHERE key {'<' if reverse else '>'} ? {order}"
        rows = self._run(f"SELECT key, value FROM rows {order}")
        while rows:
            yield from (pickle.loads(value) for _, value in rows)
            rows = self._run(further, rows[-1][0])

    def _run(self, statement: str, *values: bytes) -> list[Any]:
        try:
            return self._database.execute(statement, values).fetchall()
        except sqlite3.OperationalError as error:
            raise OSError(
                f"the list of files cannot be kept in the temporary folder: {error}"
            ) from None


class Entries(Table[Entry]):
    """By their paths."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        super().__init__()
        for entry in entries:
            self.put(entry)

    def put(self, entry: Entry) -> None:
        """It takes the place of an earlier one, and of all that was in that if it was a folder."""
        if entry.type != FOLDER:
            folder = entry.path
            self._run("DELETE FROM rows WHERE key >= ? AND key < ?", folder + b"/", folder + b"0")
        self[entry.path] = entry


class Index:
    """The entries of an archive by their paths, and which of them owns each stored name."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries, self._owners = Entries(), Table[bytes]()
        for entry in entries:
            self.put(entry)

    def put(self, entry: Entry) -> None:
        self.entries.put(entry)
        if entry.type != LINK:
            self._own(entry.type, entry.path, entry.stem)

    def claim(self, kind: str, path: bytes, stored_folder: bytes) -> bytes:
        """A stem for a path. On no disk is it one with another's, whichever forms the two take."""
        for name in names.numbered(names.portable(names.split(path)[1])):
            stem = names.joined(stored_folder, name)
            if all(self._owners.get(it) in (None, path) for it in _keys(kind, stem)):
                break
        self._own(kind, path, stem)
        return stem

    def _own(self, kind: str, path: bytes, stem: bytes) -> None:
        for key in _keys(kind, stem):
            self._owners[key] = path


def _keys(kind: str, stem: bytes) -> list[bytes]:
    key = names.key(stem)
    return [key + it.encode() for it in SUFFIXES] if kind == FILE else [key]
