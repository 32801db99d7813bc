"""The files that a command is asked to write."""

from pathlib import Path

from pvlab.io.storage.store import check_target


def check_targets(inputs: list[Path], targets: dict[str, tuple[Path | None, tuple[str, ...]]]) -> None:
    """Refuse, before any work, a result that could not be written or that would replace an input."""
    for flag, (target, suffixes) in targets.items():
        if target is None:
            continue
        if target.exists() and any(path.exists() and path.samefile(target) for path in inputs):
            raise ValueError(f"{flag} {target} would overwrite an input file; choose another name")
        if target.suffix.lower() not in suffixes:
            raise ValueError(f"{flag} {target}: the name must end in {' or '.join(suffixes)}")
        check_target(target)
