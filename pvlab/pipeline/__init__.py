"""What only this repository's DVC stages need. Nothing here is public."""

import sys

# nbformat's schema library would load this optional checker of IRIs, which JupyterLab installs. It takes two
# seconds to import in every stage, and no notebook's schema uses it.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
