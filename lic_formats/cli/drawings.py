"""The pictures that `lic demo` draws for itself."""

import random

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

_WIDTH, _HEIGHT = 640, 384
_WORDS = "tile pixel row scan archive colour frame model context range error plane header index"


def pixelated_frame() -> Image.Image:
    """A game's scene, enlarged four times."""
    rng, (width, height) = random.Random(1), (_WIDTH // 4, _HEIGHT // 4)
    image = Image.new("RGB", (width, height), "#6fb7f0")
    draw = ImageDraw.Draw(image)
    for _ in range(7):
        x, y = rng.randrange(width), rng.randrange(height // 3)
        draw.ellipse((x, y, x + 22, y + 6), "white")
    for x in range(0, width, 8):
        ground = height - 8 * rng.randint(2, 4)
        for y in range(ground, height, 8):
            draw.rectangle((x, y, x + 7, y + 7), "#a8642c", "#5c3214")
        draw.rectangle((x, ground, x + 7, ground + 1), "#48a830")
        if rng.random() < 0.4:
            draw.line((x + 4, ground - 9, x + 4, ground - 1), "#5c3214", 2)
            draw.ellipse((x - 1, ground - 19, x + 9, ground - 8), "#2c8428", "#184c18")
    return image.resize((_WIDTH, _HEIGHT), Image.Resampling.NEAREST)


def screen_of_text() -> Image.Image:
    """An editor's window."""
    rng, image = random.Random(2), Image.new("RGB", (_WIDTH, _HEIGHT), "#fafaf7")
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 0, _WIDTH, 22), "#2f3640")
    draw.text((8, 5), "File   Edit   View   Help", "white")
    for line, y in enumerate(range(30, _HEIGHT - 12, 14), 1):
        words = rng.choices(_WORDS.split(), k=rng.randint(6, 18))
        draw.text((8, y), str(line), "#909090")
        draw.text((36, y), " ".join(words), rng.choice(("#202020", "#1c4fa0", "#2a7030")))
    return image


def continuous_tone() -> Image.Image:
    """Clouds of colour at several scales, with a sensor's grain."""
    rng = np.random.default_rng(3)
    light = np.full((_HEIGHT, _WIDTH, 3), 128.0)
    for cells, contrast, channels in (3, 60, 3), (12, 30, 1), (48, 12, 1), (160, 5, 1):
        for channel in range(channels):
            coarse = Image.fromarray(rng.uniform(-1, 1, (cells, 2 * cells)).astype(np.float32))
            cloud = np.asarray(coarse.resize((_WIDTH, _HEIGHT), Image.Resampling.BICUBIC))
            light[..., channel::channels] += contrast * cloud[..., np.newaxis]
    light += rng.normal(0, 3, light.shape)
    image = Image.fromarray(light.round().clip(0, 255).astype(np.uint8))
    return image.filter(ImageFilter.GaussianBlur(0.6))


DRAWINGS = {
    "pixelated frame": pixelated_frame,
    "screen of text": screen_of_text,
    "continuous tone": continuous_tone,
}
