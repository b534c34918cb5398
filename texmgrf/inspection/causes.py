"""Name a change of scale, focus or lighting that is likely to be behind many alarms."""

import contextlib
import math
from collections import Counter
from collections.abc import Sequence

from texmgrf.inspection.detection import likely_causes
from texmgrf.inspection.inspector import Inspector, Page
from texmgrf.io.reading import read_picture
from texmgrf.support.errors import InputError

_LEAST_FLAGGED = 3
_LEAST_FLAGGED_SHARE = 0.2  # ten times the default false-alarm rate
_MOST_EXAMINED = 24


def cause_lines(inspector: Inspector, flagged: Sequence[Page], judged: int) -> list[str]:
    """State each cause that most flagged pages share, if they are many of the `judged` ones."""
    if len(flagged) < max(_LEAST_FLAGGED, _LEAST_FLAGGED_SHARE * judged):
        return []
    examined = flagged[:: math.ceil(len(flagged) / _MOST_EXAMINED)]
    counts: Counter[str] = Counter()
    for page in examined:
        with contextlib.suppress(InputError):  # a camera's file may be gone by now
            picture = read_picture(page.path, page.number)
            exclude = inspector.criteria.exclude_for(page.name)
            counts.update(likely_causes(inspector.model, picture, exclude))
    return [
        f"The likely cause of the alarms is a change of {cause}, which shows in {count} of "
        f"{len(examined)} flagged images examined. Restore the {cause}, or learn a new model."
        for cause, count in counts.most_common()
        if count > len(examined) / 2
    ]
