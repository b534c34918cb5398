"""Plot the curves from which a nonparametric MRF's order is estimated."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from texmgrf.nonparametric.order import OrderEstimate

# Of each plot, in inches.
_PLOT_WIDTH = 4.2
_PLOT_HEIGHT = 3.2


def order_curves(estimates: Mapping[str, OrderEstimate]) -> Figure:
    """Plot each density's pseudo-likelihood against the order, and mark the estimated order."""
    figure = Figure((_PLOT_WIDTH * len(estimates), _PLOT_HEIGHT), layout="constrained")
    for index, (density, (order, curve)) in enumerate(estimates.items(), start=1):
        axes = figure.add_subplot(1, len(estimates), index, title=f"{density}: order {order}")
        axes.plot(range(1, len(curve) + 1), curve.cpu().numpy(), ".-")
        axes.axvline(order, color="C3", linestyle="--")
        axes.set(xlabel="order (radius in pixels)", ylabel="log pseudo-likelihood per site")
    return figure
