"""The files that a command is asked to write."""

from pathlib import Path

from pvlab.io.storage.store import check_target

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
PAGES = (".html", ".htm")


def check_targets(inputs: list[Path], targets: dict[str, tuple[Path | None, tuple[str, ...]]]) -> None:
    """Refuse, before any work, a result that could not be written or that would replace an input.

    `targets` gives, for each flag, its file and the suffixes that it allows.
    """
    named = [target.resolve() for target, _ in targets.values() if target]
    for flag, (target, suffixes) in targets.items():
        if target is None:
            continue
        if target.exists() and any(path.exists() and path.samefile(target) for path in inputs):
            raise ValueError(f"{flag} {target} would overwrite an input file; choose another name")
        if named.count(target.resolve()) > 1:
            raise ValueError(f"{flag} {target}: another output has the same name")
        if target.suffix.lower() not in suffixes:
            raise ValueError(f"{flag} {target}: the name must end in {' or '.join(suffixes)}")
        check_target(target)


def say_written(*paths: Path | None) -> None:
    """Name the files that were written."""
    if any(paths):
        print("Wrote", ", ".join(str(path) for path in paths if path))
