import pytest

from tests import corpus
from tests.archiving import measure
from tests.archiving.trips import round_trip

MOST = dict(zip(measure.KINDS, [0.45, 0.47, 0.17, 0.155, 0.60, 0.43, 0.87], strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("kind", MOST)
def test_the_size_of_an_archive(kind, tmp_path):
    assert measure.archive_ratio(corpus.folder() / "originals" / kind, tmp_path) <= MOST[kind]


@pytest.mark.slow
def test_every_file_of_the_corpus_comes_back(kept):
    outcomes = round_trip(corpus.folder(), kept, threads=None).values()
    assert {it.status for it in outcomes} == {"archived", "copied"}
