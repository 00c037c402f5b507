"""Opens what formats 1 and 2 stored. A campaign is converted once, when it is next stepped."""

from .format_2 import upgraded

__all__ = ["upgraded"]
