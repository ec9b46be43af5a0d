"""Print the mean of each image in a folder, on all cores: python read_folder.py FOLDER."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from PIL import Image, ImageStat


def brightness(path: Path) -> float:
    with Image.open(path) as image:
        return ImageStat.Stat(image.convert("L")).mean[0]


if __name__ == "__main__":
    paths = sorted(Path(sys.argv[1]).iterdir())
    with ProcessPoolExecutor() as pool:
        for path, mean in zip(paths, pool.map(brightness, paths), strict=True):
            print(f"{path.name} {mean:.1f}")
