name: lic-formats
display_name: lic-formats
contributions:
  commands:
    - id: lic-formats.get_reader
      title: Open a lic-formats image
      python_name: lic_formats.adapters.napari.reader:get_reader
  readers:
    - command: lic-formats.get_reader
      filename_patterns:
        - "*.lic"
        - "*.etec"
        - "*.ptec"
        - "*.spiht"
        - "*.mtac"
        - "*.calic"
        - "*.lcic"
        - "*.bwic"
        - "*.bwici"
        - "*.blic"
        - "*.blicx"
