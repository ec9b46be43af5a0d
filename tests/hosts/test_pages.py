"""The examples of the pages on hosts run, each part where its library is installed."""

import re
from importlib.util import find_spec

import pytest

from tests.support import run_python
from tests.test_docs import blocks


@pytest.mark.parametrize("page", ["training-data", "microscopy", "object-stores", "other-tools"])
def test_the_examples_run(page, tmp_path):
    found = blocks(f"docs/{page}.md", "python")
    runnable = [
        it for it in found if all(map(find_spec, re.findall(r"^(?:from|import) (\w+)", it, re.M)))
    ]
    if not runnable or (page == "training-data" and runnable != found):
        pytest.skip("its libraries are not installed")
    run_python("\n".join(runnable), cwd=tmp_path, MPLBACKEND="agg")
