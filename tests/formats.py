"""The formats that the general tests run on."""

import lic_formats

#: Each format with its default options, and `.lic` once per effort: {label: (name, options)}.
VARIANTS = {name: (name, {}) for name in lic_formats.formats() if name != "lic"} | {
    f"lic_{effort}": ("lic", {"effort": effort}) for effort in ("fast", "balanced", "best")
}
