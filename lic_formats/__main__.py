"""``python -m lic_formats`` is the `lic` command."""

from lic_formats.cli import main

if __name__ == "__main__":
    main()
