"""Small panels, for more strata than one axes has colours for."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary, ref

from matplotlib.axes import Axes

from apcreg.graphics._style import COLOURS, panel_title, panels_or_new

# By the first panel of a figure, the panel of each stratum. A second plot on it goes to the same panels.
_PANELS: WeakKeyDictionary[Axes, dict[str, ref[Axes]]] = WeakKeyDictionary()
_TICKS = 4


def wants_panels(count: int, ax: Any) -> bool:
    """Whether a plot of so many strata on ``ax`` has a panel for each."""
    if ax is None:
        return count > len(COLOURS)
    return count > 1 and (not isinstance(ax, Axes) or ax in _PANELS)


def in_panels(drawings: Mapping[str, Callable[..., Any]], ax: Any, *, own_legends: bool = False) -> Axes:
    """Draw each on a panel with its title, and say once what all have in common. Returns the first panel."""
    earlier = _PANELS.get(ax, {}) if isinstance(ax, Axes) else {}
    if set(drawings) <= set(earlier):
        ax = [earlier[title]() for title in drawings]
    is_ours = ax is None or bool(earlier)
    panels = list(panels_or_new(ax, len(drawings), small=True))
    for (title, draw), panel in zip(drawings.items(), panels, strict=True):
        draw(ax=panel)
        panel_title(panel, title, len(panels))
    if is_ours:
        tidy_panels(panels, own_legends)
    if not earlier:
        _PANELS[panels[0]] = {title: ref(panel) for title, panel in zip(drawings, panels, strict=True)}
    return panels[0]


def tidy_panels(panels: list[Axes], own_legends: bool = False) -> None:
    """Move the labels of the axes, the notes and the legend from the panels to their figure."""
    figure: Any = panels[0].figure
    notes = [text for panel in panels for text in panel.texts if text.get_gid() == "apcreg-note"]
    longest = max((" ".join(text.get_text().split()) for text in notes), key=len, default="")
    figure.supxlabel("\n".join(filter(None, [panels[0].get_xlabel(), longest])), size="medium")
    figure.supylabel(panels[0].get_ylabel().replace("\n", "; "), size="medium")
    for text in notes:
        text.remove()
    for panel in panels:
        legend = panel.get_legend()
        if legend is not None and own_legends:
            panel.legend(frameon=False, fontsize=6.5, handlelength=0, handletextpad=0, borderpad=0.1)
        elif legend is not None:
            if panel is panels[0] and not figure.legends:
                labels = [text.get_text() for text in legend.get_texts()]
                place = "outside upper center"
                figure.legend(legend.legend_handles, labels, frameon=False, ncols=len(labels), loc=place)
            legend.remove()
        panel.set(xlabel="", ylabel="")
        panel.tick_params(labelsize=7.5)
        panel.locator_params(axis="x", nbins=_TICKS)
        if panel.get_yscale() == "linear":
            panel.locator_params(axis="y", nbins=_TICKS)
