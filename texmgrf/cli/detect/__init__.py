"""`texmgrf detect` inspects an image file or a folder for defects.

It writes an overlay for each image, a table and an HTML page. A folder in the layout of the MVTec
data set brings its own good images and ground truth, against which the results are then scored.
"""

from texmgrf.cli.detect.command import run

__all__ = ["run"]
