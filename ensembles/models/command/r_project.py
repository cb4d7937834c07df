"""R reads its start-up files from the working folder, and a run's folder is not the project's."""

from collections.abc import Collection, Sequence
from pathlib import Path

from ecosweep.errors import InputError


def startup_files(folder: Path, run: Sequence[str], listed: Collection[str]) -> list[str]:
    """What a run needs beside the `listed` files, for R to start as it would in `folder`."""
    is_r = Path(run[0]).stem in ("R", "Rscript") or any(a.lower().endswith(".r") for a in run)
    if not is_r or "--vanilla" in run or folder.resolve() == Path.home().resolve():
        return []  # R finds the home folder's files by itself

    def is_missed(name: str, flag: str) -> bool:
        return (folder / name).is_file() and name not in listed and flag not in run

    if is_missed(".Renviron", "--no-environ"):
        raise InputError(
            f"R would not see {folder.absolute() / '.Renviron'}, as each run has a folder of its "
            "own. It may hold passwords, so it is not sent to workers unasked. Add it to "
            'command.files, or put "--no-environ" after "Rscript" to do without it.'
        )
    if not is_missed(".Rprofile", "--no-init-file"):
        return []
    lines = (folder / ".Rprofile").read_bytes().splitlines()
    if any(b"renv/activate.R" in line.partition(b"#")[0] for line in lines):
        raise InputError(
            f"{folder.absolute() / '.Rprofile'} starts renv, which would not find the project's "
            'packages from a run\'s own folder. Put "--no-init-file" after "Rscript", and set the '
            "environment variable R_LIBS to the folder that .libPaths()[1] gives in the project."
        )
    return [".Rprofile"]
