"""A recipe is a released format, and may come from a stranger."""

import hashlib
import io
import lzma
import os
import random
import re
import shutil
import sys
import zlib
from types import SimpleNamespace

import numpy as np
import pytest

import lic_formats
from lic_formats import registry
from lic_formats.archiving.names import MANIFEST
from lic_formats.archiving.recipes import pictures, running, steps
from lic_formats.archiving.recipes.packing import Filter, Packing, Region
from lic_formats.archiving.recipes.steps import RECIPE, Original, Patch, Samples, Step
from lic_formats.archiving.streams import Method
from lic_formats.container.reading.reader import Reader
from lic_formats.container.writing.writer import Writer
from lic_formats.images.arrays import array_picture
from lic_formats.toolkit.fields import FieldReader, number
from tests.archiving.golden import ARCHIVES

CASES = int(os.environ.get("LIC_FUZZ_CASES", 300))
LATEST = ARCHIVES / f"v{steps.VERSION}"
LZMA2 = {"format": lzma.FORMAT_RAW, "filters": [{"id": lzma.FILTER_LZMA2, "dict_size": 4096}]}


@pytest.mark.parametrize("version", range(1, steps.VERSION + 1))
def test_a_golden_archive_restores_without_a_reader_or_zlibs_compressor(
    version, tmp_path, monkeypatch
):
    for name in "pydicom", "nibabel", "astropy", "tifffile":
        monkeypatch.setitem(sys.modules, name, None)
    for name in "compress", "compressobj":
        monkeypatch.delattr(zlib, name)
    kept = ARCHIVES / f"v{version}"
    assert {it.status for it in lic_formats.restore(kept, tmp_path)} == {"restored"}
    listed = re.findall(r"^([0-9a-f]{64})  (.*)", (kept / MANIFEST).read_text(), re.M)
    assert len(listed) >= 18
    for digest, name in listed:
        path = tmp_path / (name.replace(":", "%3A") if os.name == "nt" else name)
        assert hashlib.sha256(path.read_bytes()).hexdigest() == digest
    assert (tmp_path / "sub" / "empty").is_dir()


def test_the_golden_archive_has_every_step_and_field(tmp_path, monkeypatch):
    def spy(owner, name, note):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *it: note(*it) or method(*it))

    def note_step(section, least=0, most=None):
        value = read_number(section, least, most or 2**64 - 1)
        numbers.update([value] * ((least, most) == (0, None)))
        return value

    samples, methods, numbers, read_number = [], set(), set(), steps.SectionReader.number
    monkeypatch.setattr(steps.SectionReader, "number", note_step)
    spy(running.Recipe, "_samples", lambda _, step: samples.append(step))
    spy(running.Recipe, "_replayed", lambda _, method, __: methods.add(method))
    lic_formats.restore(LATEST, tmp_path, threads=1)
    assert (numbers >= set(Step), methods) == (True, set(Method))
    assert {it.packing.filter for it in samples} == set(Filter)
    assert {it.patch for it in samples} == set(Patch)
    assert all(map(any, zip(*((*it.packing, it.has_lead) for it in samples), strict=True)))
    assert len({it.region.order for it in samples}) >= 3


def sections_of(reader):
    attachment = reader.attachments[RECIPE]
    fields = FieldReader(attachment.read(0, attachment.length), "recipe", ValueError)
    original, lengths = Original.read(fields), [fields.number() for _ in range(3)]
    settings = {"format": lzma.FORMAT_RAW, "filters": [{"id": lzma.FILTER_LZMA2}]}
    packed = map(fields.take, lengths)
    return original, [it and lzma.decompress(it, **settings) for it in packed]


def recipe_of(original, sections):
    packed = [it and lzma.compress(it, **LZMA2) for it in sections]
    return original.to_bytes() + b"".join([*(number(len(it)) for it in packed), *packed])


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 5])):
        # Steps stand after a header's literal bytes, and small numbers get past more checks.
        starts = [it.start() for it in re.finditer(rb"\x02[\x10-\x20]\0", data)] or [0]
        at = chance.choice(
            [chance.choice(starts) + chance.randrange(26), chance.randrange(len(data) + 1)]
        )
        value = chance.choice(
            [chance.randrange(9), chance.randrange(128), 1 << chance.randrange(64)]
        )
        data[at : at + chance.choice([1, 1, 1, 0, 9])] = number(value)
    return bytes(data)


def test_a_mutated_recipe_gives_bytes_or_an_error_of_ours(monkeypatch):
    readers = [Reader(io.BytesIO(it.read_bytes())) for it in sorted(LATEST.glob("*.lic"))]
    files, endings = [(it, *sections_of(it)) for it in readers], set()
    monkeypatch.setattr(Reader, "attachments", attachments := {})
    for seed in range(2 * CASES):
        chance = random.Random(seed)
        reader, original, sections = chance.choice(files)
        place = chance.choice([0, 0, 0, 1, 2])
        recipe = recipe_of(
            original, [mutated(it, chance) if at == place else it for at, it in enumerate(sections)]
        )
        recipe = recipe if seed % 10 else mutated(recipe, chance)
        attachments[RECIPE] = SimpleNamespace(
            length=len(recipe), check=list, read=lambda at, count, it=recipe: it[at : at + count]
        )
        try:
            count = 0
            for piece in running.Recipe(reader).run():
                if (count := count + len(piece)) > original.size:
                    break
        except lic_formats.FileError as error:
            endings.add(re.sub(r"[\d,]+", "", str(error)))
    assert len(endings) >= 15


def restored(tmp_path, content, size=1 << 20, digest=bytes(32), change=bytes):
    """The outcome for a picture of 64 by 64 with this recipe."""
    pixels = np.arange(64 * 64, dtype=np.uint16).reshape(64, 64)
    recipe = recipe_of(Original(size, digest, 0o600, 0), [content + number(Step.END), b"", b""])
    with Writer(registry.by_name("lic")) as writer:
        writer.add([array_picture(pixels, None)], {"effort": "fast"}, last=False)
        writer.attach(RECIPE, [change(recipe)])
        (tmp_path / "a.lic").write_bytes(writer.finish())
    (outcome,) = lic_formats.restore(tmp_path / "a.lic", tmp_path / "a")
    assert (tmp_path / "a").exists() == (outcome.status == "restored")
    return outcome


def samples(slices=range(1), rows=range(64), columns=range(64), bits=16, **packing):
    return Samples(Region(slices, rows, columns, [0]), Packing(bits, **packing)).to_bytes()


def test_the_example_of_the_specification(tmp_path):
    page = (ARCHIVES.parents[2] / "docs" / "archive-format.md").read_text()
    lines = re.search(r"```text\n(01 .*?)```", page, re.S)[1].splitlines()
    content = bytes.fromhex("".join(it.split("  ")[0] for it in lines))
    expected = b"HI" + bytes([0, 64, 0, 65, 0, 66, 0, 0, 0, 0, 1, 0, 2, 0])
    restored(tmp_path, content[:-1], len(expected), hashlib.sha256(expected).digest())
    assert (tmp_path / "a").read_bytes() == expected


@pytest.mark.parametrize(
    ("content", "more", "reason"),
    [
        (samples(), {"size": 8192}, "SHA-256"),
        (samples() * 10_000, {}, "SHA-256"),
        (samples(), {"size": 1 << 50}, "above the limit"),
        (samples(), {"change": lambda it: b"\2" + it[1:]}, "newer lic-formats"),
        (samples(slices=range(2)), {}, "does not have"),
        (samples(rows=range(1 << 20), columns=range(1 << 20)), {}, "too large"),
        (samples(padding=1 << 24), {}, "too large"),
        (samples(bits=17), {}, "cannot pack"),
        (samples(shift=1), {}, "cannot pack"),
        (number(Step.LITERAL) + number(0), {}, "empty"),
        (number(Step.LITERAL) + number(1 << 60), {}, "ends in the middle"),
        ((number(Step.STREAM) + number(0)) * 10_000, {}, "recipe|corrections"),
        (number(99), {}, "unknown step"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_a_recipe_has_limits(tmp_path, content, more, reason):
    assert re.search(reason, restored(tmp_path, content, **more).reason)


def test_a_recipe_cannot_decode_a_picture_for_each_byte(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_FREE_BYTES", 0)
    monkeypatch.setattr(pictures.Picture, "_window", pictures.Picture._decode)
    content = samples(rows=range(1), columns=range(1)) * 1000
    assert "over and over" in restored(tmp_path, content).reason


def test_damage_to_a_stored_file_never_gives_other_bytes(tmp_path):
    lic_formats.restore(LATEST, right := tmp_path / "right")
    paths, failed = sorted([*LATEST.glob("*.lic"), *LATEST.glob("*.jxl")]), 0
    for seed in range(CASES // 3):
        chance = random.Random(seed)
        path = tmp_path / chance.choice(paths).name
        data = bytearray((LATEST / path.name).read_bytes())
        data[chance.randrange(len(data))] ^= chance.randrange(1, 256)
        path.write_bytes(data)
        (outcome,) = lic_formats.restore(path, back := tmp_path / str(seed), threads=1)
        failed += outcome.status == "failed"
        assert back.exists() == (outcome.status != "failed")
        assert not back.exists() or back.read_bytes() == (right / path.stem).read_bytes()
    assert failed > CASES // 4


def test_new_metadata_keeps_the_recipe_and_new_slices_are_refused(tmp_path):
    path = shutil.copy(LATEST / "IM0001.lic", tmp_path)
    lic_formats.update_metadata(path, {"checked": True})
    with pytest.raises(lic_formats.LicError, match="recipe"):
        lic_formats.create_array(path, append=True)
    assert [it.status for it in lic_formats.restore(path, tmp_path)] == ["restored"]
