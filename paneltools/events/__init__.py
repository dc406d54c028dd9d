"""Event studies and local projections."""

from paneltools.events.decomposition import BaconSpec, bacon
from paneltools.events.decomposition_result import BaconResult
from paneltools.events.projection import LocalProjectionSpec, local_projection
from paneltools.events.projection_result import LocalProjectionResult
from paneltools.events.study import EventStudySpec, event_study
from paneltools.events.study_result import EventStudyResult
from paneltools.events.trends import trend_bounds
from paneltools.events.trends_result import TrendBounds

__all__ = [
    "BaconResult",
    "BaconSpec",
    "EventStudyResult",
    "EventStudySpec",
    "LocalProjectionResult",
    "LocalProjectionSpec",
    "TrendBounds",
    "bacon",
    "event_study",
    "local_projection",
    "trend_bounds",
]
