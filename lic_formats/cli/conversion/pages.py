from lic_formats.conversion.pages import Page, slices

__all__ = ["Page", "slices"]
