"""requirements.lock: read it, and add packages to it with `rdlib lock`."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from rdlib._data.errors import RDError
from rdlib._data.files import replacing
from rdlib._workflow.sheets import read_text

LOCK = "requirements.lock"
OWN = ("rdlib", "rd-replication")


def _requirement(line: str) -> Requirement | None:
    try:
        return Requirement(re.sub(r"(^|\s)(#|--hash).*|\\$", "", line).strip())
    except InvalidRequirement:  # a comment, or one of pip's options
        return None


def read_pins(root: Path) -> dict[str, str]:
    """The version of each package that the lock installs on this machine, or "" if it has none."""
    pins = {}
    for found in filter(None, map(_requirement, read_text(root / LOCK).splitlines())):
        if found.marker is None or found.marker.evaluate():
            exact = [each.version for each in found.specifier if each.operator == "=="]
            pins[str(canonicalize_name(found.name))] = exact[0] if exact else ""
    return pins


def installed_versions() -> dict[str, str]:
    named = (each for each in metadata.distributions() if each.name)
    return {str(canonicalize_name(each.name)): each.version for each in named}


def add_to_lock(root: Path, packages: Sequence[str]) -> list[str]:
    """Pin the packages and all that they need, and return the new lines. Other pins stay."""
    wanted = [_wanted(text) for text in packages]
    if not (root / LOCK).exists():
        raise RDError(f"There is no {root / LOCK}. `rdlib new` starts a package that has one.")
    pins = read_pins(root)
    moving = {canonicalize_name(each.name) for each in wanted if each.specifier}
    held = {name: version for name, version in pins.items() if version and name not in moving}
    # What is installed gave the results, so those versions come first.
    installed = {name: v for name, v in installed_versions().items() if name not in moving}
    try:
        needed = _resolve(wanted, installed | held)
    except RDError:
        needed = _resolve(wanted, held)
    new = {name: f"{name}=={v}" for name, v in sorted(needed.items()) if pins.get(name) != v}
    lines = []
    for line in read_text(root / LOCK).splitlines():
        found = _requirement(line)
        if found is None or canonicalize_name(found.name) not in new:
            lines.append(line)
    for name, line in new.items():
        later = (
            number
            for number, found in enumerate(map(_requirement, lines))
            if found and canonicalize_name(found.name) > name
        )
        lines.insert(next(later, len(lines)), line)
    if new:
        with replacing(root / LOCK) as partial:
            partial.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
    return list(new.values())


def _wanted(text: str) -> Requirement:
    found = _requirement(text)
    if found is None or found.url or text.endswith((".whl", ".zip", ".tar.gz")):
        raise RDError(
            f"{text!r} is not a package's name, such as statsmodels or 'statsmodels==0.14.4'. "
            "Put the wheel of a package that is not on PyPI in wheels/."
        )
    if canonicalize_name(found.name) in OWN:
        raise RDError("rdlib is not locked: it comes from the wheel in wheels/.")
    return found


def _resolve(wanted: Sequence[Requirement], held: Mapping[str, str]) -> dict[str, str]:
    """What pip would install into an empty environment."""
    with tempfile.TemporaryDirectory() as folder:
        constraints, report = Path(folder, "constraints.txt"), Path(folder, "report.json")
        constraints.write_text("".join(f"{n}=={v}\n" for n, v in held.items()), encoding="utf-8")
        command = [sys.executable, "-m", "pip", "install", "--dry-run", "--ignore-installed"]
        command += ["--constraint", str(constraints), "--report", str(report), *map(str, wanted)]
        result = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace"
        )
        if result.returncode:
            conflict = re.search(r"(?s)The conflict is caused by:.*?\n\n", result.stdout)
            errors = re.findall(r"(?m)^ERROR: (?!ResolutionImpossible)(.*)", result.stderr)
            reason = conflict[0] if conflict else (errors or [result.stderr])[-1]
            raise RDError(
                f"pip cannot add {', '.join(map(str, wanted))} beside the pinned versions, so "
                f"{LOCK} is unchanged. {reason.strip()}"
            )
        chosen = [each["metadata"] for each in json.loads(report.read_bytes())["install"]]
    return {str(canonicalize_name(each["name"])): each["version"] for each in chosen}
