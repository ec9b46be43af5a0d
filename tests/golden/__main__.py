import json

import numpy as np

from tests.golden import FILES, MANIFEST, hashes, manifest, pixel_hash
from tests.golden.cases import cases

known = manifest()
for name, make in cases().items():
    if name not in known:
        frames, data = make()
        known[name] = hashes(data)
        assert known[name]["pixels"] == pixel_hash(map(np.asarray, frames)), name
        (FILES / name).parent.mkdir(exist_ok=True)
        (FILES / name).write_bytes(data)
        MANIFEST.write_text(json.dumps(known, indent=1, sort_keys=True) + "\n")
        print(name, len(data))
