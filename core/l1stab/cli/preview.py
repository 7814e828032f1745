"""`l1stab preview`."""

from argparse import Namespace


def preview(arguments: Namespace) -> None:
    raise NotImplementedError
