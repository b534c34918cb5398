"""Images of labels, such as the phases of a micrograph: reading them, naming them, writing them.

`reading` opens whatever was given as a `Stack` of slices, by the rules of `arrays` or `tiff_pages`.
`agreement` makes one `Legend` of them all, and `slices` joins those steps for a fit. `matching`
finds a legend's labels in given points and images, `holes` prepares those for a fill, and `stacks`
writes results. A further format needs a reader in `reading` and a writer in `stacks`.
"""
