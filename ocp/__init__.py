"""Optimal evacuation control on the Generalized Bathtub Model.

The public API is listed in `__init__.pyi`; every module below is private. Each name is imported on first use, so
`import ocp` loads no solver.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
