"""The core package. The extension's zip holds a copy of it beside this file; a checkout has it installed."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from l1stab import Settings as Settings
else:
    try:
        from .l1stab import Settings as Settings
    except ImportError:
        from l1stab import Settings as Settings
