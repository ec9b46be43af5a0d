"""`lic formats`: what is installed."""

from dataclasses import asdict

import click

from lic_formats import registry
from lic_formats.cli import arguments
from lic_formats.cli.terminal import say, say_json
from lic_formats.plugin import Option


@click.command(short_help="List the installed formats and their options.")
@arguments.json_flag
def formats(as_json: bool) -> None:
    """List each installed format, the package that provides it, and its options.

    One that is not precompiled makes its first use wait; `lic warmup` does that in advance.
    """
    from lic_formats.precompiling.status import why_not_precompiled

    installed = [it for _, it in sorted(registry.installed().items())]
    reasons = {it.format.name: why_not_precompiled(it.format.name) for it in installed}
    if as_json:
        say_json([_described(it, reasons[it.format.name] is None) for it in installed])
        return
    for it in installed:
        state = "not precompiled" if reasons[it.format.name] else "precompiled"
        say(f"{' '.join(it.format.extensions):7} {it.format.summary} [{it.package}] ({state})")
        for option in it.format.options:
            say(f"        {option.name}={option.default}: {option.summary}{_range(option)}")
    for reason in dict.fromkeys(filter(None, reasons.values())):
        say(f"Not precompiled: {reason}.")


def _described(installed: registry.Installed, is_precompiled: bool) -> dict[str, object]:
    format = installed.format
    found = {name: getattr(format, name) for name in ("name", "summary", "extensions")}
    found |= {"package": installed.package, "precompiled": is_precompiled}
    return found | {"options": [asdict(option) for option in format.options]}


def _range(option: Option) -> str:
    bounds = {"from": option.minimum, "to": option.maximum}
    limits = " ".join(f"{word} {it}" for word, it in bounds.items() if it is not None)
    allowed = ", ".join(map(str, option.choices)) or limits
    return f" ({allowed})" if allowed else ""
