"""Images of labels, such as the phases of a micrograph: reading them, naming them, writing them.

`reading` opens whatever was given as slices, `counting` finds the few values of each, and
`agreement` makes one `Legend` of them all. `slices` joins those steps for a fit, `points` matches
given points to a legend and `matching` whole images, and `stacks` writes results.
"""
