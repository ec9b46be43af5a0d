"""Hugging Face's datasets and webdataset, in programs that never import us."""

from importlib.util import find_spec

import pytest
from PIL import Image

from lic_formats.adapters import extensions
from lic_formats.images.generated import sample_image
from tests.support import run_python


def needs(name):
    return pytest.mark.skipif(not find_spec(name), reason=f"{name} is not installed")


@pytest.fixture
def pictures(tmp_path):
    names = "a/0.png", "a/1.lic", "a/2.LIC", "b/3.png", "b/4.lic", "b/5.ptec"
    for seed, name in enumerate(names):
        path = tmp_path / "pictures" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(sample_image("photo", (9, 12, 3), seed=seed)).save(path, effort="fast")
    return [int(sample_image("photo", (9, 12, 3), seed=it).sum()) for it in range(6)]


@needs("datasets")
@pytest.mark.parametrize("first_lines", ["import datasets", "import datasets, lic_formats"])
def test_imagefolder_finds_our_files_and_map_keeps_their_effort(pictures, tmp_path, first_lines):
    program = f"""
        {first_lines}
        import io, numpy, pathlib, PIL.Image
        def sums(rows):
            return [int(numpy.asarray(it["image"]).sum()) for it in rows]
        folder = dict(path="imagefolder", data_dir="pictures", split="train")
        rows = datasets.load_dataset(**folder)
        print(sums(rows), list(rows["label"]))
        print(sums(datasets.load_dataset(**folder, streaming=True)))
        for it in pathlib.Path("pictures").rglob("*.png"):
            it.unlink()
        print(len(datasets.load_dataset("./pictures", split="train")))
        data = pathlib.Path("pictures/a/1.lic").read_bytes()
        rows = datasets.Dataset.from_dict({{"image": [{{"bytes": data, "path": None}}]}})
        rows = rows.cast_column("image", datasets.Image()).map(lambda it: {{"image": it["image"]}})
        print(rows.cast_column("image", datasets.Image(decode=False))[0]["image"]["bytes"] == data)
    """
    is_hooked = int("lic_formats" not in first_lines)
    found = run_python(program, cwd=tmp_path, LIC_FORMATS_AUTOLOAD=is_hooked).splitlines()
    assert found == [f"{pictures} [0, 0, 0, 1, 1, 1]", str(pictures), "4", "True"]


@needs("datasets")
@needs("webdataset")
def test_shards_are_written_and_decoded(pictures, tmp_path):
    program = """
        import datasets, numpy, PIL.Image, webdataset
        image = PIL.Image.open("pictures/a/1.lic")
        with webdataset.TarWriter("a.tar") as shard:
            shard.write({"__key__": "0", "lic": image, "mask.ptec": numpy.asarray(image)})
        def rows():
            return webdataset.WebDataset("a.tar", shardshuffle=False)
        print(next(iter(rows()))["lic"] == open("pictures/a/1.lic", "rb").read())
        (row,) = rows().decode("rgb8")
        print(row["lic"].sum(), row["mask.ptec"].sum())
        (row,) = datasets.load_dataset("webdataset", data_files="a.tar", split="train")
        print(numpy.asarray(row["lic"]).sum())
    """
    assert run_python(program, cwd=tmp_path).split() == ["True", *[str(pictures[1])] * 3]


@pytest.mark.parametrize(
    "host", [pytest.param(it, marks=needs(it)) for it in ("datasets", "webdataset")]
)
def test_importing_a_host_looks_for_no_format(host):
    program = (
        f"import sys, {host}; print({{'lic_formats.registry', 'lic_lic'}} & sys.modules.keys())"
    )
    assert run_python(program) == "set()"


@pytest.mark.parametrize("module", ["datasets.packaged_modules", "webdataset"])
def test_a_host_with_other_tables_gets_one_warning(module, tmp_path):
    folder = tmp_path.joinpath(*module.split("."))
    folder.mkdir(parents=True)
    for package in folder, tmp_path / module.partition(".")[0]:
        (package / "__init__.py").touch()
    program = f"""
        import warnings
        with warnings.catch_warnings(record=True, action="always") as caught:
            import {module}, lic_formats
        print([it.category.__name__ for it in caught])
    """
    assert run_python(program, cwd=tmp_path) == "['PluginWarning']"
    strict = run_python(f"import {module}; print(1)", cwd=tmp_path, PYTHONWARNINGS="error")
    assert strict == "1"


def test_a_third_partys_extension_is_listed_too(install_plugin):
    source = """
        from lic_formats.plugin import Format, hookimpl

        @hookimpl
        def lic_formats():
            return [Format("third", "", "plugin_third:CODEC", extensions=(".3rd",))]
    """
    assert extensions.extensions() == list(extensions.OWN)
    install_plugin("third", source)
    assert set(extensions.extensions()) == {*extensions.OWN, ".third", ".3rd"}
