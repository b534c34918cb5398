"""Telling textures apart.

`classifier.py` has the public `Classifier`, and `examples.py` prepares the images that it learns
from. Most of its methods fit a field to each class (`class_model.py`), and can also label each
pixel (`segmentation.py`). The other two judge the histograms of a whole image (`patterns.py` and
`textons.py`).
"""
