"""From the files that describe a real place to an editable case."""

from ocp.files.maps.building import build_case

__all__ = ["build_case"]
