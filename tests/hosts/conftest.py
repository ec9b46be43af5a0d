"""Tests with the heavy hosts, which `.ci/hosts` installs. Each test skips without its own."""

import os

import pytest

# No host may ask another machine for anything, and they read these as they are imported.
os.environ |= {
    "HF_HUB_OFFLINE": "1",
    "HF_DATASETS_OFFLINE": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_UPDATE_DOWNLOAD_COUNTS": "0",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HF_HOME", str(tmp_path / "hugging_face"))
    for name in "CONFIG", "CACHE":
        monkeypatch.setenv(f"XDG_{name}_HOME", str(tmp_path / name.lower()))
