"""Quick recipes, small fields and plain reference code, for tests in several folders."""


def seam(image, axis):
    """The step across the wrap, over the usual one."""
    steps = (image - image.roll(1, axis)).abs().mean((0, 3 - axis))
    return steps[0] / steps[1:].quantile(0.95)
