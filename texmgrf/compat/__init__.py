"""What lives only for the files and programs of earlier releases. A newcomer can skip all of it.

The config keys of earlier releases have their table in `recipes/flat_keys.py`.
"""

from texmgrf.compat import older_detector as older_detector  # so that files can name its classes
