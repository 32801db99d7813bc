"""What only this repository's DVC stages need. Nothing here is public.

Importing it tunes the process for a stage, and the runner has each notebook's kernel do so first.
"""

import atexit
import gc
import sys

# Much of a short stage would go to searching freshly imported modules for garbage.
gc.set_threshold(100_000)
atexit.register(gc.freeze)

# nbformat's schema library would load this optional checker of IRIs, which JupyterLab installs. It takes two
# seconds to import in every stage, and no notebook's schema uses it.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
