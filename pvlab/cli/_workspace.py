"""The folder in which a run keeps its finished blocks."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_OURS = re.compile(r"([0-9a-f]{24}|new)-.*\.(npz|json)|\..*\.partial\.\w+|result\.(csv|nc)|lock")


@contextmanager
def workspace(output: Path | None) -> Iterator[Path]:
    """``<output>.parts``, which stays if the run fails with work finished; or else a temporary folder."""
    if output is None:
        with tempfile.TemporaryDirectory() as temporary:
            yield Path(temporary)
        return
    output = output.resolve() if output.is_symlink() else output
    folder = output.with_name(f"{output.name}.parts")
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("w") as lock:
        try:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(f"another pvlab fit is writing {output}") from None
        except (ImportError, OSError):  # Windows, or a file system without locks
            pass
        keep = False
        try:
            yield folder
        except BrokenPipeError:  # only the printing was cut short
            raise
        except BaseException:
            keep = any(folder.glob("[0-9a-f]*.npz"))
            raise
        finally:
            lock.close()
            for path in [] if keep else list(folder.iterdir()):
                if _OURS.fullmatch(path.name):
                    path.unlink()
            with suppress(OSError):
                folder.rmdir()
