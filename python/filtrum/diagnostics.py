"""Whether a filter's errors are as large as it believes, and as random.

Each function takes the result of a Kalman, extended or unscented filter. All but `nees` need one
made with ``details=True``. Series are pooled, and steps that fix a diffuse state are left out.
"""

from ._diagnostics.statistics import Consistency, Whiteness, nees, nis, whiteness
from ._diagnostics.summary import Summary, summary

__all__ = ["Consistency", "Summary", "Whiteness", "nees", "nis", "summary", "whiteness"]
