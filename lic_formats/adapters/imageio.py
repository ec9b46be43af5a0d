"""The imageio plugin. It is native, as imageio's way through Pillow narrows many dtypes."""

import copy
import math
from collections.abc import Iterable, Iterator
from types import EllipsisType
from typing import Any

import numpy as np
from imageio.core.request import Request
from imageio.core.v3_plugin_api import ImageProperties, PluginV3
from numpy.typing import NDArray
from PIL import Image

from lic_formats import registry
from lic_formats.adapters.imageio_output import Output
from lic_formats.adapters.imageio_pixels import (
    exif_by_name,
    has_channels,
    has_frames,
    in_mode,
    presented,
    presented_shape,
)
from lic_formats.container.layout.frame import Frame
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import UsageError
from lic_formats.images.saving import is_frame_list
from lic_formats.images.series import first_series, is_from_tiff
from lic_formats.settings import check_decoded_size

Index = int | EllipsisType | None

# What pipelines pass to whichever format they write or read. Any other unknown keyword is an error.
_OTHER_FORMATS_OPTIONS = frozenset(
    {
        *("quality", "optimize", "progressive", "subsampling", "lossless", "method", "bits"),
        *("compress_level", "compression", "compress", "bigtiff", "photometric", "disposal"),
        *("prefer_uint8", "palettesize", "subrectangles", "ignoregamma", "writeable_output"),
        *("compress_type", "dictionary", "blend", "default_image", "interlace", "quantizer"),
        *("exact", "minimize_size", "apply_gamma"),
    }
)


class FrameIndexError(UsageError, IndexError):
    """imageio's readers tell the end of a file by an IndexError."""


class LicPlugin(PluginV3):
    """Reads a file, or writes one as the frames come. A path gets the file when it is closed."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.output: Output | None = None
        if request.mode.io_mode == "w":
            self.output = Output(request)
            return
        try:
            self._reader = Reader(request.get_file())
        except BaseException:
            request.finish()
            raise

    def read(
        self,
        *,
        index: Index = None,
        mode: str | None = None,
        pilmode: str | None = None,
        rotate: bool = False,
        exifrotate: bool | None = None,
        apply_gamma: bool = False,
        region: tuple[int, int, int, int] | None = None,
        threads: int | None = None,
        max_bytes: int | None = None,
        **others: Any,
    ) -> NDArray[Any]:
        """One frame, or all on a new first axis: by default if there are several, or by ``...``.

        Of a converted TIFF, that is the series, in its shape and without any reduced levels.
        `mode` converts as Pillow does, `rotate` applies the EXIF orientation, and `apply_gamma` a
        PNG's gamma. `pilmode` and `exifrotate` are imageio's older names.
        """
        if unknown := sorted(others.keys() - _OTHER_FORMATS_OPTIONS):
            raise UsageError(
                f"reading has no option {unknown[0]!r}; its options are index, mode, rotate, "
                "apply_gamma, region, threads, max_bytes"
            )
        how = mode or pilmode, rotate if exifrotate is None else exifrotate, apply_gamma

        def read_frame(number: int) -> NDArray[Any]:
            samples = self._reader.read(number, region, threads=threads, max_bytes=max_bytes)
            return presented(self._reader.frames[number], samples, *how)

        if not (axes := self._leading_axes(index)):
            return read_frame(self._number(index))
        frames = self._reader.frames[: math.prod(axes)]
        if region is None and not any(how) and _are_one_array(frames):
            slices, box = range(self._reader.starts[len(frames)]), frames[0].box
            limits: dict[str, Any] = {"threads": threads, "max_bytes": max_bytes}
            samples = self._reader.gather(slices, box.rows, box.columns, **limits)
            return samples.reshape(*axes, *frames[0].shape)
        if region is None:
            size = sum(math.prod(presented_shape(it)) * it.dtype.itemsize for it in frames)
            check_decoded_size(size, max_bytes)
        first = read_frame(0)
        check_decoded_size(len(frames) * first.nbytes, max_bytes)
        batch = np.empty((len(frames), *first.shape), first.dtype)
        for number in range(len(frames)):
            pixels = read_frame(number) if number else first
            if (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
                raise UsageError(
                    f"frame {number} is {pixels.shape} {pixels.dtype} and frame 0 is {first.shape} "
                    f"{first.dtype}, so they make no one array; give index= or mode=, or use imiter"
                )
            batch[number] = pixels
        return batch.reshape(*axes, *first.shape)

    def iter(self, **options: Any) -> Iterator[NDArray[Any]]:
        for number in range(len(self._reader.frames)):
            yield self.read(index=number, **options)

    def properties(self, index: Index = None) -> ImageProperties:
        frame = self._reader.frames[self._number(index)]
        if not (axes := self._leading_axes(index)):
            return ImageProperties(presented_shape(frame), frame.dtype)
        return ImageProperties((*axes, *presented_shape(frame)), frame.dtype, axes[0], True)

    def metadata(self, index: Index = None, exclude_applied: bool = True) -> dict[str, Any]:
        """The frame's metadata; beside it `mode`, `shape` and the EXIF tags, as for a PNG."""
        frame = self._reader.frames[self._number(index)]
        described: dict[str, Any] = {
            "mode": frame.pillow_mode,
            "shape": (frame.width, frame.height),
        }
        if frame.palette and not exclude_applied:
            colours = np.frombuffer(frame.palette.colours, np.uint8)
            described["palette"] = colours.reshape(-1, len(frame.palette.mode))
        return described | exif_by_name(frame) | copy.deepcopy(frame.metadata)

    def write(
        self,
        ndimage: Any,
        *,
        is_batch: bool | None = None,
        mode: str | None = None,
        pilmode: str | None = None,
        format: str | None = None,
        fps: float | None = None,
        **options: Any,
    ) -> bytes | None:
        """Add an image. A list is frames, and so is an array's first axis with `is_batch`.

        `mode` says what the channels are, as for `Image.fromarray`.
        """
        if self.output is None:
            raise UsageError('the file is open for reading; open it with "w" to write')
        own = self.output.format
        if format is not None and registry.by_name(format).format != own:
            raise UsageError(f"format={format!r} is not that of the extension, {own.name!r}")
        if fps:
            options.setdefault("duration", 1000 / fps)
        if mode := mode or pilmode:
            options.setdefault("multichannel", has_channels(mode))
            if is_batch is None and not is_frame_list(ndimage):
                is_batch = has_frames(ndimage, mode) or None
        foreign = _OTHER_FORMATS_OPTIONS - {option.name for option in own.options}
        keywords = {key: it for key, it in options.items() if key not in foreign}
        is_empty = True
        for portion in _portions(ndimage, is_batch):
            if mode:
                frames = portion if is_frame_list(portion) else [portion]
                portion = [in_mode(it, mode) for it in frames]
            self.output.add(portion, keywords)
            is_empty = False
        if is_empty:
            raise UsageError("the image is empty: it is a batch of nothing")
        return self.output.result()

    def close(self) -> None:
        try:
            if self.output:
                self.output.close()
        finally:
            self.request.finish()

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            if self.output and error is not None:
                self.output.abort(error)
        finally:
            self.close()

    def _leading_axes(self, index: Index) -> tuple[int, ...]:
        """Along which the first frames lie in what is read. There are none for a single frame."""
        frames = self._reader.frames
        if index is not None and index is not ...:
            return ()
        if len(frames) == 1:
            return (1,) * (index is ...)
        series, first = first_series(frames), frames[0]
        if not series.is_stated and (index is ... or not is_from_tiff(first)):
            return (len(frames),)
        if index is ...:
            return series.shape or (1,)
        from lic_formats.images.descriptions import described_axes

        # Of a TIFF with a series for each position of a stage, imageio reads the first.
        axes = described_axes(first, series.shape + first.shape)
        return series.shape[1:] if axes and axes[0].name == "p" else series.shape

    def _number(self, index: Index) -> int:
        try:
            return 0 if index is None or index is ... else self._reader.frame_number(index)
        except UsageError as error:
            raise FrameIndexError(*error.args) from None


def _are_one_array(frames: list[Frame]) -> bool:
    first = frames[0]
    return all(
        not it.palette and (it.stack, it.layout) == (first.stack, first.layout) for it in frames
    )


def _portions(ndimage: Any, is_batch: bool | None) -> Iterable[Any]:
    """What to add, call by call. A batch that is not in memory comes one frame at a time."""
    if not is_batch:
        return [np.stack(ndimage) if is_batch is not None and is_frame_list(ndimage) else ndimage]
    frames = (it if isinstance(it, Image.Image) else np.asanyarray(it) for it in ndimage)
    return [list(frames)] if isinstance(ndimage, list | tuple | np.ndarray) else frames
