"""The small curve that goes with each leaf: survival, the causes' incidences stacked, or a mean count."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from rocsurv.display.plots.style import GREY
from rocsurv.display.plots.trees.sheet import SMALL, Sheet, box, measure
from rocsurv.display.trees.diagram import Diagram
from rocsurv.display.trees.leaf_curves import step_curves
from rocsurv.engine.timeline import Floats

_PANEL, _BAND, _CURVE = "#F2F2F2", "#B5CBE0", "#08306B"


class LeafPanels:
    """A small plot for each leaf, all on the same scales. Each is centred on its sheet's origin."""

    def __init__(self, diagram: Diagram, bands: bool) -> None:
        training, self._bands = diagram.view.training, bands
        self.causes = diagram.causes
        numbers: list[int | None] = [*range(1, len(self.causes) + 1)] or [None]
        self._by_cause = [step_curves(diagram, cause, with_limits=False) for cause in numbers]
        self.quantity = self._by_cause[0].quantity
        # They differ in lightness, and share no hue with the leaves.
        self.colours = colormaps["YlGnBu_r"](np.linspace(0.08, 0.62, len(self.causes)))
        self._span = diagram.time_span
        self.top = 1.0
        if training.schema.repeated:
            highest = max(np.nanmax(curve.estimate, initial=0) for curve in self._by_cause[0].by_leaf)
            self.top = float(MaxNLocator(4).tick_values(0, highest or 1)[-1])

    def _across(self, times: Floats, width: float) -> Floats:
        first, last = self._span
        return ((times.clip(first, last) - first) / (last - first or 1) - 0.5) * width

    def draw(self, sheet: Sheet, leaf: int, width: float, height: float) -> None:
        sheet.shape(box(-width / 2, -height / 2, width / 2, height / 2), _PANEL, zorder=0.5, gid="panel")
        first = self._by_cause[0].by_leaf[leaf]
        # At this size a blank for each spell with nobody in the leaf would leave only specks.
        drawn = np.isfinite(first.estimate)
        if not drawn.any():
            return
        x = self._across(first.times[drawn], width)

        def points(values: Floats) -> Floats:
            return np.column_stack([x, (0.5 - np.minimum(values[drawn] / self.top, 1)) * height])

        def fill(lower: Floats, upper: Floats, colour: Any) -> None:
            sheet.shape(np.vstack([points(lower), points(upper)[::-1]]), colour)

        layers = np.cumsum([each.by_leaf[leaf].estimate for each in self._by_cause], axis=0)
        for lower, upper, colour in zip([0 * layers[0], *layers], layers, self.colours, strict=False):
            fill(lower, upper, colour)
        if self._bands and not self.causes:
            fill(first.lower, first.upper, _BAND)
        sheet.line(points(layers[-1]), _CURVE, 0.4 if self.causes else 0.8, gid="curve")

    def time_axis(self, sheet: Sheet, width: float) -> None:
        """Draw a time axis below the sheet's origin, with as many round times as there is room for."""
        first, last = self._span
        for n_gaps in (4, 3, 2, 1):
            ticks = np.asarray(MaxNLocator(n_gaps, steps=[1, 2, 5, 10]).tick_values(first, last))
            ticks = ticks[(ticks >= first) & (ticks <= last)]
            places, labels = self._across(ticks, width), [f"{tick:.10g}" for tick in ticks]
            halves = np.array([measure(label, SMALL)[0] / 2 for label in labels])
            centres = np.clip(places, halves - width / 2 - 2, width / 2 + 2 - halves)
            if (np.diff(centres) > halves[1:] + halves[:-1] + 3).all():
                break
        else:
            labels = labels[:1]
        for x, centre, label in zip(places, centres, labels, strict=False):
            sheet.line([(x, 0), (x, 2)], width=0.5)
            sheet.text(centre, 7.5, label, size=SMALL, colour=GREY)
