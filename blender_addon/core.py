"""The core's `Settings`, imported from wherever the core is.

The extension's zip holds a copy of the core beside this file. In a checkout, the core is an installed package.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from l1stab import Settings as Settings
else:
    try:
        from .l1stab import Settings as Settings
    except ImportError:
        from l1stab import Settings as Settings
