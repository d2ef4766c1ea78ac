"""The monitor's checks, as plain objects that are stepped with times and states.

`suite.Checks` runs them all. It is not imported here, because it loads the STL parser.
"""

from intersample.runtime.checks.episodes import Violation
from intersample.runtime.checks.settings import MonitorSettings

__all__ = ["MonitorSettings", "Violation"]
