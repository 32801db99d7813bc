"""Run the examples of docs/tutorial.md, and keep the pictures that they draw in ``reports/tutorial/``."""

import argparse
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from pvlab.pipeline.dependencies import TUTORIAL, command, examples
from pvlab.report.project import project_root, reports_folder

if __name__ == "__main__":
    argparse.ArgumentParser(description="Run the tutorial's examples, and keep their pictures.").parse_args()
    source, target = "\n".join(examples(project_root() / TUTORIAL)), reports_folder() / "tutorial"
    target.mkdir(parents=True, exist_ok=True)
    with command("tutorial"), tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec(source, {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, target)
