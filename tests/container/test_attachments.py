"""Attachments and saved options, in each form of the container."""

import io
import pickle
import random
import tracemalloc
import warnings

import numpy as np
import pytest

import lic_formats
from lic_formats import DamagedFileError, UsageError, decode, encode, registry
from lic_formats.container.layout import records
from lic_formats.container.layout.saved_options import read_options, write_options
from lic_formats.container.reading.container_file import ContainerFile
from lic_formats.container.writing.writer import Writer
from lic_formats.images.saving import add_image
from lic_formats.plugin import Format, Option
from lic_formats.testing.fuzzing import mutated
from tests.container.stacks import stack
from tests.formats import FUZZ_CASES
from tests.support import assert_identical, put_together, taken_apart

IMAGES = {"version 1": stack(1)[0], "compact": stack(1)[[0, 0]], "streamed": stack(3)}
MIB = 1 << 20


def attached(form, attachments, **keywords):
    with Writer(registry.by_name("etec")) as writer:
        if form == "streamed":
            writer.record()
        add_image(writer, IMAGES[form], keywords, last=True)
        for name, content in attachments.items():
            writer.attach(
                name, (content[at : at + 70_001] for at in range(0, len(content), 70_001))
            )
        return writer.finish()


def opened(data):
    return ContainerFile(io.BytesIO(data))


class CountingStream(io.BytesIO):
    reads = fetched = 0

    def read(self, count=-1):
        data = super().read(count)
        self.reads, self.fetched = self.reads + 1, self.fetched + len(data)
        return data


@pytest.fixture(params=IMAGES)
def form(request):
    return request.param


def test_any_range_comes_back(form):
    rng = random.Random(0)
    given = {"é": rng.randbytes(2 * MIB + 5), "empty": b"", "even": rng.randbytes(MIB), "x": b"x"}
    data = attached(form, given)
    file = opened(data)
    assert (data[6], bool(file.contents.records)) == (1 + (form != "version 1"), form == "streamed")
    assert (list(file.attachments), file.length) == (list(given), len(data))
    assert_identical(decode(data), IMAGES[form])
    file.check_records(with_attachments=True)
    for name, content in given.items():
        stream = pickle.loads(pickle.dumps(file.attachments[name].open()))
        assert io.BufferedReader(file.attachments[name].open()).read() == content
        for start in (0, 1, MIB - 1, MIB, MIB + 1, 2 * MIB, 3 * MIB):
            for count in (0, 1, 2, MIB, 3 * MIB):
                stream.seek(start)
                assert stream.read(count) == content[start : start + count]
        assert stream.seek(0, io.SEEK_END) == len(content)


def test_a_small_one_costs_little(form):
    plain, data = attached(form, {}), attached(form, {"recipe": bytes(200)})
    assert len(data) - len(plain) - 200 <= (35 if form == "streamed" else 15)


def test_a_reader_of_pixels_fetches_none_of_it(form):
    plain, large = (CountingStream(attached(form, it)) for it in ({}, {"a": bytes(3 * MIB)}))
    ContainerFile(plain), ContainerFile(large)
    assert large.reads == plain.reads
    large.seek(0)
    lic_formats.imread(large)
    assert large.fetched < 10_000


def test_damage_is_found_and_costs_no_pixel(form):
    data = bytearray(attached(form, {"a": b"some bytes"}))
    data[data.index(b"some bytes")] ^= 1
    assert_identical(decode(data), IMAGES[form])
    with pytest.raises(DamagedFileError, match="'a' fails its checksum"):
        opened(data).attachments["a"].check()
    with pytest.raises(DamagedFileError):
        opened(data).check_records(with_attachments=True)
    with pytest.raises(DamagedFileError, match="truncated"):
        decode(data[:-1])


def test_a_large_one_is_written_in_bounded_memory(tmp_path):
    tracemalloc.start()
    with Writer(registry.by_name("etec"), tmp_path / "a.etec") as writer:
        add_image(writer, IMAGES["version 1"], {}, last=True)
        writer.attach("small", [b"small"])
        writer.attach("large", (bytes([it]) * MIB for it in range(100)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 45 * MIB
    assert_identical(lic_formats.imread(tmp_path / "a.etec"), IMAGES["version 1"])
    with open(tmp_path / "a.etec", "rb") as stream:
        found = ContainerFile(stream).attachments
        assert found["small"].open().read() == b"small"
        assert [it.count(n) for n, it in enumerate(found["large"].chunks())] == [MIB] * 100


def test_a_nested_file_is_not_taken_for_its_host(form):
    data = attached(form, {"level": attached("streamed", {})})
    assert_identical(lic_formats.imread(opened(data).attachments["level"].open()), stack(3))
    assert opened(data).frames[0].shape == IMAGES[form].shape


def test_a_name_is_taken_once():
    writer = Writer(registry.by_name("etec"))
    writer.attach("a", [b"1"])
    with pytest.raises(UsageError, match="already"):
        writer.attach("a", [b"2"])


def test_options_are_remembered_unless_they_are_the_defaults(form):
    assert opened(attached(form, {}, threshold=7)).options == {"threshold": 7}
    defaults = lic_formats.formats()["etec"].settings({})
    assert attached(form, {}, **defaults) == attached(form, {})
    assert opened(attached(form, {})).options == {}


def test_an_effort_costs_four_bytes():
    data = encode(np.zeros((1, 1), "u1"), effort="fast")
    assert opened(data).options == {"effort": "fast"}
    assert len(data) == len(encode(np.zeros((1, 1), "u1"))) + 4


def test_a_later_plugin_may_change_its_options():
    options = (
        Option("flag", True, ""),
        Option("ratio", 0.5, ""),
        Option("name", "", ""),
        Option("level", 1, "", maximum=9),
        Option("order", "a", "", choices=("a", "b", "c")),
    )
    chosen = {"flag": False, "ratio": 0.1, "name": "é", "level": 9, "order": "b"}
    chunk = write_options(Format("x", "", "", options), chosen)
    assert read_options(Format("x", "", "", options[::-1]), chunk) == chosen
    later = Option("order", "c", "", choices=("c", "b")), Option("level", 1, "", maximum=5)
    assert read_options(Format("x", "", "", later), chunk) == {"order": "b"}


def mutated_header(data, rng):
    def changed(header):
        start = rng.randrange(min(len(header), 40))
        return header[:start] + mutated(header[start:], rng)

    if places := opened(data).contents.records:
        start = places[1]
        index = changed(data[start + records.HEAD_BYTES : -16])
        return data[:start] + records.write_record(start, records.INDEX, index) + data[-12:]
    name, header, rest = taken_apart(data)
    return put_together(name, changed(header), rest, data[6])


def test_a_mutated_list_gives_the_bytes_or_our_error(form):
    warnings.simplefilter("ignore")
    rng, outcomes = random.Random(0), set()
    data = attached(form, {"a": b"first", "b": b"second"}, threshold=7)
    for _ in range(3 * FUZZ_CASES):
        try:
            file = opened(mutated_header(data, rng))
            assert set(file.options) <= set(lic_formats.formats()["etec"].settings({}))
            outcomes.update(b"".join(it.chunks()) for it in file.attachments.values())
        except lic_formats.LicError:
            outcomes.add("error")
    assert outcomes - {b""} == {b"first", b"second", "error"}
