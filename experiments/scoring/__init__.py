"""From stages to figures, in NumPy and SciPy alone. Every command takes its figures from here.

`hypnolab` enters only by the names in __init__.pyi.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
