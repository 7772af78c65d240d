"""A run's results, and the tables, plots and pages that show figures, in the terminal and in HTML.

`hypnolab` enters only by the names in __init__.pyi.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
