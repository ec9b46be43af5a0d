"""Thin translators between the core and the libraries that it plugs into."""


def mime_type(format_name: str) -> str:
    return f"image/x-{format_name}"
