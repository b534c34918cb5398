"""Bringing the description in an older file up to the present format."""

from typing import Any

Description = dict[str, Any]  # of one object, as docs/file-format.md says


def upgraded(description: Description, version: int) -> Description:
    """The description from a file of that format version, as this release would write it."""
    if version < 2:
        description = _to_version_2(description)
    return description


def _object(name: str, **arguments: object) -> Description:
    return {"class": name, "arguments": arguments}


def _to_version_2(old: Description) -> Description:
    """A model's optional arguments became its list of parts."""
    if old["class"] != "TextureModel":
        return old
    model = old["arguments"]
    pyramid = model["pyramid"]["arguments"] if model.get("pyramid") else None

    parts: list[Description | None] = []
    if model["layers"]:
        coarser = pyramid["layers"] if pyramid else []
        parts.append(
            _object("Fields", layers=model["layers"], synthesis=model["synthesis"], coarser=coarser)
        )
    parts += [model.get(key) for key in ("exemplar", "gaussian", "patches", "inspection")]
    if pyramid:
        parts += _parts_of_pyramid(pyramid)
    present = [part for part in parts if part is not None]
    return _object("TextureModel", recipe=model["recipe"], mean=model["mean"], parts=present)


def _parts_of_pyramid(pyramid: dict[str, Any]) -> list[Description | None]:
    textons = None
    if pyramid["textons"]:
        steps = pyramid["texton_steps"]
        textons = _object("TextonOctaves", octaves=pyramid["textons"], steps=steps)
    moments = pyramid["refinement"]
    if moments:
        moments["arguments"]["steps"] = pyramid["refinement_steps"]
    coarse_to_fine = _object("CoarseToFine", field_slack=pyramid["field_slack"])
    return [textons, pyramid["tessellation"], moments, coarse_to_fine]
