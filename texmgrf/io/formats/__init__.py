"""The image file formats. Each module decodes files into `Picture`s and, if it can, encodes them.

A decoder takes a `name`, which is what error messages call the file. It may raise any exception
for a damaged file: `reading.read_picture` turns that into an `InputError`.
"""
