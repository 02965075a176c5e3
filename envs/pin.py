"""Write the pins in this folder from pyproject.toml. Needs uv; `--upgrade` moves them forward."""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
CONDA = """\
# Written by pin.py, with the pins of requirements.txt.
name: gcbs
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
"""


def resolve(extra: str, keep: list[Path]) -> list[str]:
    command = "uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate"
    constraints = [f"--constraint={path}" for path in keep if path.exists()]
    arguments = [*command.split(), str(HERE.parent / "pyproject.toml"), f"--extra={extra}"]
    return subprocess.check_output([*arguments, *constraints], text=True).splitlines()


def main() -> None:
    upgrade = "--upgrade" in sys.argv
    requirements = HERE / "requirements.txt"
    base = resolve("build", [] if upgrade else [requirements])
    requirements.write_text("".join(f"{pin}\n" for pin in base))
    (HERE / "environment.yaml").write_text(CONDA + "".join(f'      - "{pin}"\n' for pin in base))
    for extra in ("dev", "slurm", "peers"):
        path = HERE / f"{extra}.txt"
        pins = resolve(extra, [requirements] if upgrade else [requirements, path])
        path.write_text("".join(f"{pin}\n" for pin in pins if pin not in base))


if __name__ == "__main__":
    main()
