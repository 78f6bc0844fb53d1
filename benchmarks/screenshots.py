"""Take the manual's screenshots, into docs/images. It needs the extras `app` and `test`, and Chromium.

python benchmarks/screenshots.py TOWN PLACE    (the results of the tutorial, and of Porto Alegre)
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from browsing import PATIENCE_MS, browser, tab  # noqa: E402


def save(shown, name: str, **options: object) -> None:
    """With a palette, a screenshot takes a third of the room."""
    path = ROOT / "docs" / "images" / f"{name}.png"
    shown.screenshot(path=path, **options)
    Image.open(path).convert("RGB").quantize(255, dither=Image.Dither.NONE).save(path, optimize=True)


def main(town: Path, place: Path) -> None:
    with browser() as opened, tempfile.TemporaryDirectory() as scratch:
        with tab(opened, (town / "report.html").resolve().as_uri(), {"width": 1060, "height": 1000}) as page:
            save(page, "report")
        size = {"width": 760, "height": 900}
        with tab(opened, (place / "report.html").resolve().as_uri(), size, device_scale_factor=1.5) as page:
            save(page.locator(".map-window"), "place-map")
        command = [sys.executable, "-m", "ocp", "app", scratch, "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                with tab(opened, re.search(r"http://\S+", server.stdout.readline())[0]) as page:
                    page.get_by_role("button", name="Open the example town").click()
                    page.wait_for_selector(".overlay .zone", timeout=PATIENCE_MS)
                    page.get_by_role("button", name="Solve").click()
                    page.get_by_label("Time", exact=True).fill("40", timeout=PATIENCE_MS)
                    page.wait_for_selector("#job", state="hidden")
                    page.evaluate("[window, steps].forEach((part) => part.scrollTo(0, 0))")
                    save(page, "app", style="header p { visibility: hidden }")
            finally:
                server.terminate()


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
