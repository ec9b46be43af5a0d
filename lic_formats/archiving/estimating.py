"""A dry run: packs a sample of each kind of file, and writes nothing to the destination."""

import contextlib
import io
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import IO

from lic_formats import registry
from lic_formats.archiving import forms
from lic_formats.archiving.forms import Coding
from lic_formats.archiving.index import Table
from lic_formats.archiving.locating.interface import Dissect, Located
from lic_formats.archiving.locating.table import identify
from lic_formats.archiving.manifest import COPY
from lic_formats.archiving.planning import Work
from lic_formats.archiving.recipes.steps import Original
from lic_formats.archiving.storing import Settings, coding_in, obstacle, open_regular, packer
from lic_formats.container.writing.writer import Writer
from lic_formats.conversion.context import JobContext
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.pools import Pool, Task, failure, run_tasks
from lic_formats.conversion.walking import Pair
from lic_formats.extras import MissingExtraError
from lic_formats.failures import explain
from lic_formats.settings import DEFAULT_FORMAT

#: So many files of each kind are tried. A file's chance goes with its size.
_TRIALS = 8
#: Of a larger file, only so many bytes of samples are.
_TRIAL_BYTES = 8 << 20


def estimated(work: Iterable[Work | Outcome], settings: Settings, pool: Pool) -> Iterator[Outcome]:
    files, sizes, counts = Table[Outcome](), Counter[str | None](), Counter[str | None]()
    for item in work:
        outcome = item if isinstance(item, Outcome) else _sniffed(item)
        if isinstance(item, Outcome) or outcome.status == "failed" or outcome.destination_bytes:
            yield replace(outcome, status="estimated") if outcome.status == "archived" else outcome
        else:
            files[os.fsencode(outcome.source)] = outcome
            sizes[outcome.kind] += outcome.source_bytes
            counts[outcome.kind] += 1
    weights, passed = dict[str, float](), Counter[str | None]()
    for it in files.values():
        # It is tried if one of some evenly spaced bytes of its kind is its own.
        edges = passed[it.kind], passed[it.kind] + it.source_bytes
        start, end = (int(edge * _TRIALS / max(sizes[it.kind], 1) + 0.5) for edge in edges)
        passed[it.kind] = edges[1]
        if end > start or counts[it.kind] <= _TRIALS:
            weights[it.source] = (end - start) / _TRIALS
    tasks = (Task(Pair(it, it), partial(_trial, settings)) for it in weights)
    trials = {it.source: it for it in run_tasks(tasks, pool)}
    ratios: dict[str | None, float] = defaultdict(lambda: 1)
    for it in trials.values():
        if it.source_bytes:
            ratios[it.kind] -= weights[it.source] * (1 - it.destination_bytes / it.source_bytes)
    for it in files.values():
        guess = replace(it, destination_bytes=round(ratios[it.kind] * it.source_bytes))
        if trial := trials.get(it.source):
            size = (trial if counts[it.kind] <= _TRIALS else guess).destination_bytes
            guess = replace(trial, destination=it.destination, destination_bytes=size)
        yield guess


def _sniffed(work: Work) -> Outcome:
    """It has its size after archiving only if that is sure."""
    source, stem = work.pair
    try:
        with open_regular(source) as stream:
            kind, suffix, _ = packer(stream)
    except OSError as error:
        return failure(source, None, error)
    sizes = work.size, work.size * (suffix == COPY)
    return Outcome(source, stem + suffix, "estimated", None, (), (), *sizes, kind=kind)


def _trial(settings: Settings, source: str, _: str, context: JobContext) -> Outcome:
    with open_regular(source) as stream, contextlib.ExitStack() as stack:
        coding = coding_in(
            None, settings, partial(context.report_progress, source, "trying"), stack
        )
        (kind, _, pack), dissect = packer(stream), identify(stream)[1]
        before = after = os.fstat(stream.fileno()).st_size
        reason = needs = None
        try:
            if dissect and before > _TRIAL_BYTES:
                after = _from_part(stream, dissect, ReadState(file_bytes=before), coding)
            elif pack:
                pack(stream, Original(before, bytes(32), 0, 0), result := io.BytesIO(), coding)
                after = result.tell()
        except Exception as error:
            reason = "it would be copied: " + explain(cause := obstacle(error))
            needs = cause.package if isinstance(cause, MissingExtraError) else None
    sizes = before, min(before, after)
    return Outcome(source, None, "estimated", reason, (), (), *sizes, False, kind, needs)


def _from_part(stream: IO[bytes], dissect: Dissect, state: ReadState, coding: Coding) -> int:
    """What all samples would take, going by the middle of the first frames."""
    taken = 0
    with Writer(registry.by_name(DEFAULT_FORMAT)) as writer:
        for located in dissect(stream, state).frames:
            part = _middle(located)
            forms.add_picture(
                writer, forms.picture_of(part, lambda _: coding.on_progress(0)), coding, False
            )
            frame = part.frame
            taken += frame.slices * frame.height * frame.width * frame.pixel_bytes
            if 2 * taken >= _TRIAL_BYTES:
                break
        return len(writer.finish()) * max(state.decoded_bytes, taken) // taken


def _middle(located: Located) -> Located:
    frame = located.frame
    rows = max(_TRIAL_BYTES // (frame.width * frame.pixel_bytes), 1)
    height, count = min(rows, frame.height), min(max(rows // frame.height, 1), frame.slices)
    top, first = (frame.height - height) // 2, (frame.slices - count) // 2
    return Located(
        replace(frame, height=height, stack=(count,) if frame.stack else ()),
        lambda number, it: located.read(first + number, range(top + it.start, top + it.stop)),
        (),
    )
