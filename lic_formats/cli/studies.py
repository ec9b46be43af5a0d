"""The tables of the studies that `lic bench` runs in place of its comparison."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lic_formats.bench import processes, scale, small
from lic_formats.bench.contenders import threads_in_pillow
from lic_formats.bench.interface import Contender, is_for_pillow
from lic_formats.bench.measuring import mean_cost
from lic_formats.bench.subjects import Array
from lic_formats.bench.variants import Variant
from lic_formats.cli.terminal import complain, progress, say, say_table
from lic_formats.errors import UsageError

_BASELINE = "png"


def study_scale(
    entries: list[Variant], pattern: Array, sizes: list[float], threads: int, repeats: int
) -> None:
    rows = []
    runs = [(entry, size) for entry in entries if entry.contender.takes(pattern) for size in sizes]
    with progress(len(runs)) as show:
        for done, (entry, size) in enumerate(runs):
            show(done, f"{entry.contender.label}: {size:g} megapixels")
            *costs, region = scale.measure(scale.Case(*entry[:2], pattern, size, threads), repeats)
            times = [f"{it.seconds:.2f}" for it in costs]
            peaks = ["-" if it.memory is None else f"{it.memory:.2f}" for it in costs]
            share = "-" if region is None else f"{region / costs[1].seconds:.1%}"
            rows.append([entry.contender.label, f"{size:g}", *times, *peaks, share])
    headings = "Format", "MP", "Encode s", "Decode s", "Encode peak", "Decode peak", "Region"
    say_table(headings, rows)
    say()
    say(
        "Peak: memory above the idle process, in raw images. Region: the time to read "
        f"{scale.REGION_SIDE} x {scale.REGION_SIDE} pixels, against all. Threads: {threads}."
    )


def study_start_up(entries: list[Variant], image: Array, threads: int, repeats: int) -> None:
    chosen = _in_pillow(entries, [image])
    times = processes.start_up_seconds(chosen, image, threads, repeats)
    seconds = {contender.label: it for (_, contender), it in zip(chosen, times, strict=True)}
    rows = [
        [it, f"{seconds[it]:.3f}", _of_png(seconds[it], seconds.get(_BASELINE))] for it in seconds
    ]
    say_table(("Format", "Seconds", "Of PNG"), rows)
    say()
    say(f"A new process reads the image through Pillow into an array. Threads: {threads}.")


def study_workers(
    entries: list[Variant],
    sets: Mapping[str, list[Array]],
    workers: int,
    threads: int,
    repeats: int,
) -> None:
    for name, images in sets.items():
        chosen, found = _in_pillow(entries, images), {}
        with progress(len(chosen)) as show:
            for done, (extension, contender) in enumerate(chosen):
                show(done, f"{name}: {contender.label}")
                found[contender.label] = processes.throughput(
                    extension, contender, images, workers=workers, threads=threads, repeats=repeats
                )
        png_rate, png_size = found.get(_BASELINE, (None, None))
        rows = [
            [label, f"{rate:.1f}", _of_png(rate, png_rate), f"{size:,}", _of_png(size, png_size)]
            for label, (rate, size) in found.items()
        ]
        say(name)
        say_table(("Format", "Images a second", "Of PNG", "Bytes", "Of PNG"), rows)
        say()
    say(f"Each is read with Image.open into an array. Workers: {workers}. Threads: {threads}.")


def study_pillow(
    entries: list[Variant], sets: Mapping[str, list[Array]], threads: int, repeats: int
) -> None:
    for name, pictures in sets.items():
        images = [it for it in pictures if is_for_pillow(it)]
        if len(images) < len(pictures):
            complain(f"note: Pillow has no mode for {len(pictures) - len(images)} of {name}")
        chosen, costs = _in_pillow(entries, images) if images else [], {}
        with progress(len(chosen)) as show, threads_in_pillow(threads):
            for done, (_, contender) in enumerate(chosen):
                show(done, f"{name}: {contender.label}")
                costs[contender.label] = mean_cost(contender, images, threads, repeats)
        png_size, *png_times = costs.get(_BASELINE, (None, None, None))
        rows = [
            [label, f"{size:,.0f}", *(f"{1e3 * it:.3f}" for it in times), _of_png(size, png_size)]
            + [_of_png(1 / it, png and 1 / png) for it, png in zip(times, png_times, strict=True)]
            for label, (size, *times) in costs.items()
        ]
        say(name)
        say_table(("Format", "Bytes", "Save ms", "Read ms", "Size", "Saving", "Reading"), rows)
        say()
    say(f"Means over the pictures, then the size and the speeds over PNG's. Threads: {threads}.")


def study_small(entries: list[Variant], pattern: Array, threads: int, repeats: int) -> None:
    contenders = [it.contender for it in entries]
    costs = small.icon_costs(contenders, pattern, threads, repeats)
    _, *png_times = costs.get((_BASELINE, "Pillow"), (None, None, None))
    rows = [
        [*key, f"{size:.0f}", *(f"{1e3 * it:.3f}" for it in times), *map(_of_png, times, png_times)]
        for key, (size, *times) in costs.items()
    ]
    say(f"The mean of {small.ICONS} images of {small.ICON_SIDE} x {small.ICON_SIDE}")
    times = "Encode ms", "Decode ms", "Encode of PNG", "Decode of PNG"
    say_table(("Format", "Through", "Bytes", *times), rows, words=2)
    say()
    stack = small.tiny_slices(pattern)
    runs = small.slice_costs(contenders, stack, max(threads, 2), repeats)
    rows = [
        [label, kind, str(count), f"{size:,.0f}", *(f"{it:.3f}" for it in seconds)]
        for label, kind, count, (size, *seconds) in runs
    ]
    say("{:,} slices of {} x {}".format(*stack.shape))
    say_table(("Format", "As", "Threads", "Bytes", "Encode s", "Decode s"), rows, words=2)


def _in_pillow(entries: list[Variant], images: Sequence[Array]) -> list[tuple[str, Contender]]:
    """The extension and the contender of each entry that Pillow reads all these images in."""
    chosen = []
    for name, _, contender in entries:
        if (it := contender.in_pillow) and all(map(it.takes, images)):
            chosen.append((name.partition("-")[0], replace(it, is_peer=contender.is_peer)))
        else:
            complain(f"note: {contender.label} is left out: Pillow does not read such files")
    if not chosen:
        raise UsageError("Pillow reads these images in none of the chosen formats")
    return chosen


def _of_png(figure: float, of_png: float | None) -> str:
    return f"{figure / of_png:.2f}" if of_png else "-"
