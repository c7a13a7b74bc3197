"""Make the pictures of the manual. The benchmarks' come from the last `make bench`."""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path

from PIL import Image

from dualfem.cases.catalog import SUMMARIES
from dualfem.cli import main

ROOT = Path(__file__).parent.parent.resolve()
VARIANTS = {"hertz-3d": "hertz --set dim=3", "hertz-cylinders": "hertz --set bodies=2"}


def keep(source: Path, name: str) -> None:
    """Store a picture with few colours, which makes the file small."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((900, 800), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        ROOT / f"docs/pictures/{name}.png", optimize=True
    )


def run(arguments: str) -> None:
    """Run the command, with its output in the current folder."""
    if main([*arguments.split(), "--out", "."]):
        raise SystemExit(f"dualfem {arguments} failed")


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for name, case in ({case: case for case in SUMMARIES} | VARIANTS).items():
        run(f"run {case}")
        keep(Path("solution.png"), name)
    run("study obstacle --sizes 16 32 64 128")
    keep(Path("study.png"), "study")

    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    Path("tutorial.py").write_text("\n".join(blocks))
    runpy.run_path("tutorial.py")
    keep(Path("outputs/punch.png"), "tutorial")

for plot in (ROOT / "outputs/bench").glob("*.png"):
    keep(plot, f"bench-{plot.stem}")
