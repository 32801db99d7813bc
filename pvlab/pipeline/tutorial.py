"""Run the examples of docs/tutorial.md, and keep the pictures that they draw in ``reports/tutorial/``."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from pvlab.report.project import project_root, reports_folder


def examples(page: Path) -> list[str]:
    """The Python blocks of a page of the manual."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def main() -> None:
    source, target = "\n".join(examples(project_root() / "docs/tutorial.md")), reports_folder() / "tutorial"
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec(source, {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, target)


if __name__ == "__main__":
    main()
