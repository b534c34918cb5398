"""Images of labels, such as the phases of a micrograph: reading them, naming them, writing them.

`reading` opens whatever was given as a `Stack` of slices, by the rules of `arrays`, `tiff_pages` or
`gslib`. `agreement` makes one `Legend` of them all, and `slices` joins those steps for a fit.
`grids` reads a whole volume instead. `matching` finds a legend's labels in given points and images,
`wells` in a table, and `holes` prepares them for a fill. `stacks` writes results, some through
`volumes`. A further format needs a reader in `reading` and a writer in `stacks`.
"""
