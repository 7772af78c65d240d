"""What all experiments share.

A paper imports the modules at the top of this folder. `hypnolab` enters only by the names in __init__.pyi.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
