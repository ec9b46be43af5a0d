"""The `lic` command. Each subcommand has a module; this one turns every failure into one line."""

import os
import sys
from typing import NoReturn

import click

from lic_formats.cli import (
    archive,
    bench,
    convert,
    demo,
    desktop,
    formats,
    info,
    verify,
    view,
    warmup,
)
from lic_formats.cli.terminal import complain, own_process
from lic_formats.cli.wildcards import expanded
from lic_formats.errors import LicError, UsageError
from lic_formats.failures import explain
from lic_formats.settings import check_environment

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130


@click.group(
    commands=[
        *(archive.archive, archive.restore),
        *(bench.bench, convert.convert, demo.demo, formats.formats),
        *(info.info, verify.verify, warmup.warmup),
        *(desktop.desktop, view.view),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="lic-formats")
def lic() -> None:
    """Archive, convert, check and compare lossless images."""
    check_environment()


def main() -> NoReturn:
    try:
        with own_process():
            status = lic.main(expanded(sys.argv[1:]) or ["--help"], "lic", standalone_mode=False)
    except click.Abort:
        complain("interrupted")
        sys.stdout.flush()
        os._exit(_INTERRUPTED)  # A normal exit would wait for the tiles that threads have begun.
    except click.ClickException as error:
        complain("error: " + " ".join(error.format_message().split()))
        status = error.exit_code
    except (LicError, OSError, MemoryError) as error:
        complain(f"error: {explain(error)}")
        status = _MISUSED if isinstance(error, UsageError) else _FAILED
    sys.exit(status)
