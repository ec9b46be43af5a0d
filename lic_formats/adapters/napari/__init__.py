"""The napari plugin. napari finds the reader through the manifest beside this file."""
