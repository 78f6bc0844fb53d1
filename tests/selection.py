"""Where the public data is, and which cases of a test are left to `make validate`."""

from pathlib import Path

DATA = Path(__file__).parents[2] / "shared" / "data"
