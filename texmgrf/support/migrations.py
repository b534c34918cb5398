"""Bringing the description in an older file up to the present format."""

from typing import Any


def _object(name: str, **arguments: Any) -> dict[str, Any]:
    return {"class": name, "arguments": arguments}


def to_version_2(old: dict[str, Any]) -> dict[str, Any]:
    """A model's optional arguments became its list of parts."""
    if old["class"] != "TextureModel":
        return old
    model, parts, later = old["arguments"], [], []
    pyramid = model["pyramid"]["arguments"] if model.get("pyramid") else {"layers": []}
    if model["layers"]:
        own = {key: model[key] for key in ("layers", "synthesis")}
        parts.append(_object("Fields", **own, coarser=pyramid["layers"]))
    if model.get("pyramid"):
        if pyramid["textons"]:
            steps = pyramid["texton_steps"]
            later.append(_object("TextonOctaves", octaves=pyramid["textons"], steps=steps))
        if pyramid["refinement"]:
            pyramid["refinement"]["arguments"]["steps"] = pyramid["refinement_steps"]
        later += [pyramid["tessellation"], pyramid["refinement"]]
        later.append(_object("CoarseToFine", field_slack=pyramid["field_slack"]))
    parts += [model.get(key) for key in ("exemplar", "gaussian", "patches", "inspection")]
    parts = [part for part in parts + later if part is not None]
    return _object("TextureModel", recipe=model["recipe"], mean=model["mean"], parts=parts)
