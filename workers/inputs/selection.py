"""Finding the variable, the bands and the window that a user has named."""

import re
from collections.abc import Sequence

from rasterio import windows
from rasterio.transform import Affine

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.parameters import listed
from stillscene.workers.inputs.description import Description, Geometry


def chosen_name(asked: str | None, names: Sequence[str], where: object) -> str:
    """Gives the one variable or subdataset that ``asked`` names, in full or by its last part."""
    if not names:
        raise InputError(f"{where} holds no array of numbers with rows and columns: give a scene")
    found = [name for name in names if asked in (None, name)] or [n for n in names if asked in re.split("[/:]", n)[-1:]]
    if len(found) == 1:
        return found[0]
    problem = "holds scenes on several grids" if asked is None else f"has no single variable '{asked}'"
    raise InputError(f"{where} {problem}: choose with --variable from {', '.join(names[:40])}")


def chosen_bands(asked: str | None, names: Sequence[str | None]) -> tuple[int, ...] | None:
    """Gives indices from zero, for names or numbers from one."""
    indices = []
    for word in listed(asked) if asked else ():
        if word in names:
            indices.append(names.index(word))
        elif word.isdecimal() and 1 <= int(word) <= len(names):
            indices.append(int(word) - 1)
        else:
            choices = ", ".join([f"1 to {len(names)}", *filter(None, names)])
            raise InputError(f"the scene has no band '{word}': choose from {choices}")
    return tuple(indices) or None


def chosen_window(asked: str | None, scene: Box) -> Box:
    if asked is None:
        return scene
    if not (numbers := re.fullmatch(r"\s*(\d+)[\s,]+(\d+)[\s,]+(\d+)[\s,]+(\d+)\s*", asked)):
        raise InputError(f"window={asked} is not four whole numbers: write it as COLUMN,ROW,WIDTH,HEIGHT")
    left, top, width, height = map(int, numbers.groups())
    if not width or not height or (box := Box(top, left, top + height, left + width)).clipped(scene) != box:
        raise InputError(
            f"window={asked} is not inside the scene's {scene.right} columns and {scene.bottom} rows: write it as "
            "COLUMN,ROW,WIDTH,HEIGHT"
        )
    return box


def cropped(description: Description, box: Box) -> Description:
    """Gives the description of a part of a scene, with its geometry shifted to match."""
    geometry: Geometry = description.geometry
    changes: dict[str, object] = {
        "gcps": tuple((row - box.top, column - box.left, *place) for row, column, *place in geometry.gcps)
    }
    if geometry.transform:
        window = windows.Window(box.left, box.top, *box.shape[::-1])
        changes["transform"] = tuple(windows.transform(window, Affine(*geometry.transform)))[:6]
    if geometry.rpcs:
        shifts = {key: by for key, by in (("LINE_OFF", box.top), ("SAMP_OFF", box.left)) if by}
        changes["rpcs"] = geometry.rpcs | {
            key: repr(float(geometry.rpcs[key].split()[0]) - by) for key, by in shifts.items()
        }
    height, width = box.shape
    return description.model_copy(
        update={"height": height, "width": width, "geometry": geometry.model_copy(update=changes)}
    )
