"""The alpha-beta filter."""

from filtrum._engine.method import Method
from filtrum._filters.base import Filter


class AlphaBetaFilter(Filter):
    """Tracks the position and the speed of `ft.models.constant_velocity(1)`."""

    def __init__(self, model, alpha, beta):
        self._set_up(model, Method("alpha_beta", alpha=alpha, beta=beta))
