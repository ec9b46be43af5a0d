"""Where PyInstaller, through an entry point, finds our hook."""

import os


def hook_folders() -> list[str]:
    return [os.path.dirname(__file__)]
