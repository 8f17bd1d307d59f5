"""`rdlib new`: start a replication package."""

import shutil
import tempfile
from pathlib import Path

from rdlib._data.errors import RDError
from rdlib._workflow.deposit.zips import own_wheel

_TEMPLATE = Path(__file__).with_name("template")
_IGNORED = (
    *("/.venv/", "/build/", "/dist/", "/data/derived/", "__pycache__/", ".ipynb_checkpoints/"),
    *("/paper/*.aux", "/paper/*.log"),
)


def start_package(folder: Path) -> None:
    if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise RDError(f"{folder} is not empty. Name a new folder, so that nothing is overwritten.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=folder) as staging:
        draft = Path(staging, "package")
        shutil.copytree(_TEMPLATE, draft, copy_function=shutil.copyfile)
        name, wheel = own_wheel()
        (draft / "wheels").mkdir()
        (draft / "data" / "derived").mkdir()
        (draft / "wheels" / name).write_bytes(wheel)
        if not (folder / ".gitignore").exists():
            (draft / ".gitignore").write_text("\n".join(_IGNORED) + "\n", encoding="utf-8")
        for path in sorted(draft.iterdir()):
            path.replace(folder / path.name)
