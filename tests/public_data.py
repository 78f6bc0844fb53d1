"""Where the public data is. A test that reads it is marked `public_data`."""

from pathlib import Path

DATA = Path(__file__).parents[2] / "shared" / "data"
