"""An archive for each version of the recipe. None of them may ever change.

``python -m tests.archiving.golden`` adds that of a new version.
"""

from pathlib import Path

ARCHIVES = Path(__file__).parent
