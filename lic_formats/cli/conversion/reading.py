from lic_formats.conversion.reading import Source, looks_like_image, readable_extensions

__all__ = ["Source", "looks_like_image", "readable_extensions"]
