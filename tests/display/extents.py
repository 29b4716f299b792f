"""What overlaps or is cut off in a figure, from its artists' extents."""

import itertools

from matplotlib.axis import Axis
from matplotlib.text import Text


def _boxed_words(figure):
    figure.canvas.draw()
    unused = set()
    for axis in figure.findobj(Axis):  # it keeps labels for ticks beyond its limits
        low, high = sorted(axis.get_view_interval())
        ticks = (
            [tick for tick in axis.majorTicks if not low <= tick.get_loc() <= high]
            if axis.get_ticklocs().size
            else axis.majorTicks
        )
        unused |= {tick.label1 for tick in [*ticks, *axis.majorTicks[len(axis.get_ticklocs()) :]]}
    texts = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
    # Half a pixel is lost to rounding.
    return [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in texts if text not in unused]


def faults(figure):
    words = _boxed_words(figure)
    found = [f"{text!r} is cut off" for text, box in words if figure.bbox.count_contains(box.corners()) < 4]
    found += [
        f"{one!r} overlaps {other!r}"
        for (one, box), (other, other_box) in itertools.combinations(words, 2)
        if box.x0 < other_box.x1 and other_box.x0 < box.x1 and box.overlaps(other_box)
    ]
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    boxes = [*words, *(("a legend", legend.get_window_extent()) for legend in legends)]
    for ax in figure.axes:
        for line in ax.lines:
            path = line.get_transform().transform_path(line.get_path())
            if len(path) > 1:
                near = line.get_window_extent()
                crossed = [
                    x for x, box in boxes if near.overlaps(box) and path.intersects_bbox(box, filled=False)
                ]
                found += [f"a line crosses {text!r}" for text in crossed]
        solid = [patch.get_window_extent() for patch in ax.patches if patch.get_gid()]
        found += ["two shapes overlap" for a, b in itertools.combinations(solid, 2) if a.fully_overlaps(b)]
    return found
