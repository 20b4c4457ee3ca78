"""Where the examples put their pictures."""

from pathlib import Path

from matplotlib.figure import Figure


def save(figure: Figure, name: str) -> None:
    """Write a picture to the folder `output` in the working directory, and say so."""
    path = Path("output", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"Saved {path.resolve()}")
