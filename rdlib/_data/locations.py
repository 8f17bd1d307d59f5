"""Where the shipped data and notebooks are."""

from pathlib import Path


def shipped_folder() -> Path:
    """The folder that holds data/ and notebooks/: inside the wheel, or else the checkout."""
    package = Path(__file__).resolve().parent.parent
    inside = package / "_shipped"
    return inside if inside.is_dir() else package.parent
