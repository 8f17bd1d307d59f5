"""What a student needs in order to start: the first cell, and half a page."""

from importlib import metadata

from packaging.requirements import Requirement

# The library's own needs. The others are Jupyter's, which a hub or Colab has, and must keep.
_NEEDED = ("matplotlib", "narwhals", "numpy", "pandas", "psutil", "scipy", "tqdm")

_SETUP = """\
# Run this first. If rdlib is missing, it is installed from the wheel beside this notebook.
import importlib.util

if importlib.util.find_spec("rdlib") is None:
    import glob, site, subprocess, sys

    wheels = sorted(glob.glob("rd_replication-*-any.whl"))
    if not wheels:
        raise FileNotFoundError("Put the course's .whl file beside this notebook.")
    needs = {needs!r}.split()
    for arguments in (needs, ["--no-deps", wheels[-1]]):
        pip = [sys.executable, "-m", "pip", "install", *arguments]
        done = subprocess.run(pip, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError("pip could not install rdlib:\\n" + done.stderr)
    if site.ENABLE_USER_SITE:  # where pip puts it on a shared machine
        site.addsitedir(site.getusersitepackages())
    importlib.invalidate_caches()
    print("rdlib is installed. If the next cells fail, restart the kernel.")"""

START = """\
# How to start

This folder has the problem sets, and the library that they use, `{wheel}`.
Keep them together. Each set's first code cell installs the library if it is missing. Do not run
`pip install rdlib`, which is another project.

**On your own computer, with pip.** You need Python 3.11 or later. In this folder, run:

```sh
python -m venv .venv
source .venv/bin/activate    # on Windows: .venv\\Scripts\\activate
pip install {wheel}
jupyter lab
```

**On a JupyterHub.** Upload all these files to one folder, open a set, and run its first code cell.

**On Colab.** Open a set with File > Upload notebook. In the Files pane, upload the `.whl` file and
any data files, and run the first code cell. Colab forgets them, so do this each time you return.

**Handing in.** Type your id where the set asks for it. Restart the kernel, run all cells, and hand
in the `.ipynb` file (on Colab, File > Download > Download .ipynb). You may add cells, and rename
the file.
"""


def setup_code() -> str:
    requirements = map(Requirement, metadata.requires("rd-replication") or ())
    needs = [str(each) for each in requirements if each.name in _NEEDED and not each.marker]
    return _SETUP.format(needs=" ".join(needs))
