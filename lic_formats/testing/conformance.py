"""The checks of the conformance suite."""

import io
import itertools
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar

import imageio.v3 as iio
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies
from hypothesis.extra import numpy as arrays
from numpy.typing import NDArray
from PIL import Image

import lic_formats
from lic_formats import registry
from lic_formats.container.layout.frame import DTYPES, MODES
from lic_formats.images.generated import KINDS, sample_image
from lic_formats.plugin import Codec
from lic_formats.testing.fuzzing import fuzz_decoder
from lic_formats.testing.tiles import deep_tiles, native_layouts, readers, sample_stack

_SEEDED = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
_AWKWARD_SIZES = ((1, 1), (1, 2), (2, 1), (2, 2), (3, 3), (1, 67), (67, 1), (2, 131), (37, 53))
_AWKWARD_STACKS = ((2, 1, 1), (3, 1, 19), (2, 19, 1), (35, 2, 3), (5, 17, 22))
_CONTAINER_BYTES = 43  # and one for each letter of the format's name


class FormatConformance:
    """Derive a test class from this one and set `format`. `options` apply to every check."""

    format: ClassVar[str]
    options: ClassVar[Mapping[str, Any]] = {}
    #: How many bad payloads the decoder is given.
    fuzz_cases: ClassVar[int] = 300

    def _round_trip(self, image: NDArray[Any], **options: Any) -> bytes:
        before = image.tobytes()
        with warnings.catch_warnings(action="error", category=lic_formats.FallbackWarning):
            data = lic_formats.encode(image, self.format, **{**self.options, **options})
        decoded = lic_formats.decode(data)
        assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
        assert decoded.tobytes() == before, f"wrong pixels for {image.shape} {image.dtype}"
        assert image.tobytes() == before, "encoding changed the caller's image"
        return data

    def _codec_round_trip(self, tile: NDArray[Any], **options: Any) -> None:
        """Past the core, which would store a small or noisy tile raw and so hide a fault."""
        installed = registry.by_name(self.format)
        chosen = installed.format.settings({**self.options, **options})
        try:
            payload = installed.codec.encode(tile.copy(), **chosen)
        except OverflowError:
            return
        for decode in readers(installed.codec, chosen, tile.shape):
            decoded = decode(bytes(payload), tile.shape, tile.dtype)
            assert (decoded.shape, decoded.dtype) == (tile.shape, tile.dtype)
            assert np.array_equal(decoded, tile), (
                f"wrong pixels: {tile.shape} {tile.dtype} {chosen}"
            )

    def _codec(self) -> Codec:
        return registry.by_name(self.format).codec

    def _layouts(self) -> list[tuple[tuple[int, ...], np.dtype[Any]]]:
        return native_layouts(self._codec())

    def _option_values(self) -> Iterator[dict[str, Any]]:
        for option in registry.by_name(self.format).format.options:
            kind = type(option.default)
            ends = [kind(end) for end in (option.minimum, option.maximum) if end is not None]
            for value in option.choices or ((False, True) if kind is bool else ends):
                if option.name not in self.options:
                    yield {option.name: value}

    @pytest.mark.parametrize("kind", KINDS)
    def test_codec_restores_awkward_tiles(self, kind: str) -> None:
        for (axes, dtype), size in itertools.product(self._layouts(), _AWKWARD_SIZES):
            self._codec_round_trip(sample_image(kind, (*size, *axes), dtype))
        for tile in deep_tiles(self._codec(), (kind,), _AWKWARD_STACKS):
            self._codec_round_trip(tile)

    def test_codec_restores_any_tile(self) -> None:
        @_SEEDED
        @given(strategies.sampled_from(self._layouts()), strategies.data())
        def check(layout: tuple[tuple[int, ...], np.dtype[Any]], data: Any) -> None:
            size = data.draw(arrays.array_shapes(min_dims=2, max_dims=2, max_side=24))
            self._codec_round_trip(data.draw(arrays.arrays(layout[1], (*size, *layout[0]))))
            if self._codec().deep:
                depth, channels = data.draw(strategies.integers(2, 6)), layout[0] or (1,)
                shape = (depth, *(side // 2 + 1 for side in size), *channels)
                self._codec_round_trip(data.draw(arrays.arrays(layout[1], shape)))

        check()

    def test_codec_restores_tiles_with_every_option(self) -> None:
        for options, (axes, dtype) in itertools.product(self._option_values(), self._layouts()):
            for kind, size in (("photo", (29, 34)), ("blocks", (16, 9)), ("extremes", (5, 3))):
                self._codec_round_trip(sample_image(kind, (*size, *axes), dtype), **options)
        for options in self._option_values():
            for tile in deep_tiles(self._codec(), ("photo", "blocks"), ((3, 16, 19),)):
                self._codec_round_trip(tile, **options)

    def test_decoder_survives_bad_payloads(self) -> None:
        fuzz_decoder(self.format, self.fuzz_cases, **self.options)

    def test_any_array_comes_back(self) -> None:
        @_SEEDED
        @given(strategies.sampled_from(DTYPES), strategies.sampled_from("<>"), strategies.data())
        def check(code: str, order: str, data: Any) -> None:
            shape = data.draw(arrays.array_shapes(min_dims=2, max_dims=4, max_side=9))
            self._round_trip(data.draw(arrays.arrays(np.dtype(order + code), shape)))

        check()

    @pytest.mark.parametrize("code", DTYPES)
    def test_every_dtype_and_channel_count_comes_back(self, code: str) -> None:
        for channels in (1, 2, 3, 4, 5):
            picture = sample_image("photo", (24, 31, channels)).astype(np.int64) - 100
            image = picture > 0 if code == "b1" else picture.astype(code)
            self._round_trip(image, multichannel=True)

    @pytest.mark.parametrize("code", ["b1", "u1", "i2", "u4", "f4"])
    def test_a_stack_comes_back_from_deep_tiles(self, code: str) -> None:
        own_options = registry.by_name(self.format).format.settings({})
        depth = {} if "tile_depth" in own_options else {"tile_depth": 3}
        for channels in (1, 3, 5):
            slices = sample_stack("photo", (5, 20, 27, channels), np.uint8, "drift")
            stack = slices > 100 if code == "b1" else slices.astype(code)
            self._round_trip(stack, multichannel=True, **depth)

    def test_a_smooth_image_shrinks(self) -> None:
        image = sample_image("photo", (128, 160, 3))
        assert len(self._round_trip(image)) < image.nbytes

    def test_noise_costs_the_container_and_no_more(self) -> None:
        image = sample_image("noise", (64, 64, 3))
        assert len(self._round_trip(image)) <= image.nbytes + _CONTAINER_BYTES + len(self.format)

    def test_bytes_do_not_depend_on_threads(self) -> None:
        image = sample_image("photo", (70, 90, 3))
        data = self._round_trip(image, tile_size=32, threads=1)
        assert self._round_trip(image, tile_size=32, threads=4) == data
        assert np.array_equal(lic_formats.decode(data, region=(20, 5, 77, 40)), image[5:40, 20:77])

    def test_many_threads_code_at_once(self) -> None:
        images = [sample_image(kind, (40, 48, 3), seed=seed) for kind in KINDS for seed in (1, 2)]
        with ThreadPoolExecutor(8) as pool:
            assert list(pool.map(self._round_trip, images)) == list(map(self._round_trip, images))

    @pytest.mark.parametrize("mode", MODES)
    def test_pillow_keeps_every_mode(self, mode: str) -> None:
        size = len(Image.new(mode, (21, 17)).tobytes())
        image = Image.frombytes(mode, (21, 17), sample_image("blocks", (17, size // 17)).tobytes())
        stream = io.BytesIO()
        image.save(stream, self.format, **self.options)
        with Image.open(stream) as reopened:
            assert (reopened.format, reopened.mode) == (self.format.upper(), mode)
            assert (reopened.size, reopened.tobytes()) == (image.size, image.tobytes())

    def test_imageio_finds_the_format_by_extension(self, tmp_path: Path) -> None:
        image, path = sample_image("photo", (20, 30, 3), np.uint16), tmp_path / f"x.{self.format}"
        iio.imwrite(path, image, **self.options)
        assert lic_formats.info(path).format == self.format
        assert np.array_equal(iio.imread(path), image)
