"""The names that other subcommands take from `lic_formats.conversion`."""
