"""One module for each family of file formats. `interface` says what such a module offers."""
