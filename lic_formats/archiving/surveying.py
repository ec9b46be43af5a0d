"""Finds what an archive holds: all that its manifests list, and whatever lies there besides."""

import itertools
import os
import stat
from collections.abc import Iterator
from pathlib import PurePath

from lic_formats.archiving import manifest, names
from lic_formats.archiving.forms import Stored
from lic_formats.archiving.index import Entries, Table
from lic_formats.archiving.manifest import COPY, FILE, FOLDER, JXL, LIC, LINK, Entry
from lic_formats.archiving.planning import listing, type_of
from lic_formats.archiving.storing import open_regular
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.pools import failure

_ROOT = Entry(FOLDER, b"", b"", is_listed=False)


def listed_above(path: str) -> tuple[str, Entry] | None:
    """The nearest archive that a file or folder lies in, and its entry, if it has one there."""
    folder, name = os.path.split(os.path.abspath(path))
    own = PurePath(os.path.realpath(folder), name)
    for archive in map(str, own.parents):
        if os.path.isfile(os.path.join(archive, names.MANIFEST)):
            stored = os.fsencode(own.relative_to(archive).as_posix())
            kind, found = FOLDER if os.path.isdir(path) else FILE, None
            for entry in manifest.entries_in(archive, lambda *_: None):
                found = entry if (entry.type, entry.stored) == (kind, stored) else found
            return (archive, found) if found else None
    return None


class Survey:
    """Of a folder that is an archive, lies in one or holds some, or of one file.

    The paths of the `entries` count from the folder, and their stems from `root`.
    """

    def __init__(self, source: str) -> None:
        self.entries, self._by_stored = Entries(), Table[Entry]()
        #: What kept a manifest or a folder from being read.
        self.failures: list[Outcome] = []
        self.has_manifest = False
        self.is_file = not os.path.isdir(source)
        self.root = os.path.dirname(source) if self.is_file else source
        name = os.fsencode(os.path.basename(source)) if self.is_file else b""
        is_top = not self.is_file and manifest.is_archive(source)
        if above := None if is_top else listed_above(source):
            self._take_part(*above)
        if not self.is_file:
            self._walk()
        elif not above:
            self._add_unlisted(_ROOT, name)

    def _take_part(self, archive: str, top: Entry) -> None:
        self.has_manifest = True
        if self.is_file:
            self._put(top._replace(path=names.split(top.path)[1], stem=names.split(top.stem)[1]))
            return
        for it in manifest.entries_in(archive, self._on_damage):
            if (it.path + b"/").startswith(top.path + b"/"):
                path, stem = it.path[len(top.path) + 1 :], it.stem[len(top.stem) + 1 :]
                self._put(it._replace(path=path, stem=stem))

    def _on_damage(self, path: str, fault: str) -> None:
        self.failures.append(Outcome(path, None, "failed", fault))

    def _put(self, entry: Entry) -> None:
        self.entries.put(entry)
        if entry.type != LINK:
            self._by_stored[names.key(entry.stored)] = entry

    def _listed(self, stored: bytes) -> Entry | None:
        """The name may have changed on its way, as from a disk that decomposes accents."""
        entry = self._by_stored.get(names.key(stored))
        if entry is None or not entry.is_listed or self.entries.get(entry.path) != entry:
            return None
        if entry.stored != stored:
            stated, found = (names.on_disk(self.root, it) for it in (entry.stored, stored))
            if os.path.lexists(stated):
                return entry if os.path.samefile(stated, found) else None
            entry = entry._replace(stem=stored[: len(stored) - len(entry.suffix)])
            self._put(entry)
        return entry

    def _walk(self) -> None:
        waiting = Table[Entry]()
        waiting[b""] = _ROOT
        while folder := waiting.pop_first():
            path = names.on_disk(self.root, folder.stem)
            try:
                for entry in self._entries_of(folder, path):
                    waiting[entry.stem] = entry
            except OSError as error:
                self.failures.append(failure(path, None, error))

    def _entries_of(self, folder: Entry, path: str) -> Iterator[Entry]:
        """Note all that a folder has, and give its folders."""
        if manifest.is_archive(path):
            self.has_manifest = True
            for it in manifest.entries_in(path, self._on_damage):
                own_path = names.joined(folder.path, it.path)
                self._put(it._replace(path=own_path, stem=names.joined(folder.stem, it.stem)))
        for name in listing(path):
            if names.is_own(os.fsdecode(name)):
                continue
            entry = self._listed(names.joined(folder.stem, name))
            entry = entry or self._add_unlisted(folder, name)
            if entry and entry.type == FOLDER == type_of(os.lstat(names.on_disk(path, name))):
                yield entry

    def _add_unlisted(self, folder: Entry, name: bytes) -> Entry | None:
        """A kill or a damaged manifest leaves such files, and each may be the only copy."""
        stored = names.joined(folder.stem, name)
        path = names.on_disk(self.root, stored)
        try:
            entry = _self_described(path, stored, follows_links=self.is_file)
        except OSError as error:
            self.failures.append(failure(path, None, error))
            return None
        if entry is None:
            self.failures.append(Outcome(path, None, "ignored", "it is no part of the archive"))
            return None
        name = name[: len(name) - len(entry.suffix)]
        paths = (
            names.joined(folder.path, it) for it in itertools.chain([name], names.numbered(name))
        )
        entry = entry._replace(path=next(it for it in paths if self.entries.get(it) is None))
        self.entries[entry.path] = entry
        return entry


def _self_described(path: str, stored: bytes, follows_links: bool) -> Entry | None:
    found = os.stat(path, follow_symlinks=follows_links)
    if (kind := type_of(found)) not in (FILE, FOLDER):
        return None
    mode, suffix = stat.S_IMODE(found.st_mode), os.path.splitext(path)[1]
    entry = Entry(str(kind), b"", stored, COPY, mode, found.st_mtime_ns, is_listed=False)
    if kind == FOLDER:
        return entry
    if suffix in (LIC, JXL):
        with open_regular(path) as stream:
            if original := Stored(stream, suffix, 1, is_thorough=False).original:
                stem = stored[: -len(suffix)]
                return entry._replace(stem=stem, suffix=suffix, **original._asdict())
    return entry._replace(size=found.st_size)
