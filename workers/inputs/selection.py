"""Finding the variable, the bands and the window that a user has named."""

import re
from collections.abc import Sequence

from rasterio import windows
from rasterio.transform import Affine

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.messages import option
from stillscene.filters.core.parameters import listed
from stillscene.workers.inputs.description import Description


def chosen_name(asked: str | None, names: Sequence[str], where: object) -> str:
    """Return the one name that ``asked`` matches, in full or by its last part. None matches every name."""
    found = [name for name in names if asked in (None, name)]
    found = found or [name for name in names if asked == re.split("[/:]", name)[-1]]
    if len(found) != 1:
        raise no_single_variable(asked, names, where)
    return found[0]


def no_single_variable(asked: str | None, names: Sequence[str], where: object) -> InputError:
    """Return the error that asks the user to choose one of ``names``."""
    if not names:
        return InputError(f"{where} holds no array of numbers with rows and columns: give a scene")
    problem = "holds scenes on several grids" if asked is None else f"has no single variable '{asked}'"
    return choose_variable(f"{where} {problem}", names[:40])


def choose_variable(problem: str, names: Sequence[str], remark: str = "") -> InputError:
    """Return an error that states a ``problem``, and offers ``names`` for the option ``variable`` as its cure."""
    return InputError(f"{problem}: choose with {option('variable')} from {', '.join(names)}{remark}", option="variable")


def chosen_bands(asked: str | None, names: Sequence[str | None]) -> tuple[int, ...] | None:
    """Return the indices from 0 of the bands that are ``asked`` for by name or number from 1, or None for all."""
    indices = []
    for word in listed(asked) if asked else ():
        if word in names:
            indices.append(names.index(word))
        elif word.isdecimal() and 1 <= int(word) <= len(names):
            indices.append(int(word) - 1)
        else:
            choices = ", ".join([f"1 to {len(names)}", *filter(None, names)])
            raise InputError(f"the scene has no band '{word}': choose from {choices}", option="bands")
    return tuple(indices) or None


def chosen_window(asked: str | None, scene: Box) -> Box:
    """Return the box that is ``asked`` for as COLUMN,ROW,WIDTH,HEIGHT, or else the whole scene."""
    if asked is None:
        return scene
    problem = "is not four whole numbers"
    if numbers := re.fullmatch(r"\s*(\d+)[\s,]+(\d+)[\s,]+(\d+)[\s,]+(\d+)\s*", asked):
        left, top, width, height = map(int, numbers.groups())
        box = Box(top, left, top + height, left + width)
        if width and height and box.clipped(scene) == box:
            return box
        problem = f"is not inside the scene's {scene.right} columns and {scene.bottom} rows"
    raise InputError(f"{option('window', asked)} {problem}: write it as COLUMN,ROW,WIDTH,HEIGHT", option="window")


def cropped(description: Description, box: Box) -> Description:
    """Return the description of a box of a scene, with its georeferencing shifted to match."""
    geometry = description.geometry
    height, width = box.shape
    gcps = tuple((row - box.top, column - box.left, *place) for row, column, *place in geometry.gcps)
    changes: dict[str, object] = {"gcps": gcps}
    if geometry.transform:
        window = windows.Window(box.left, box.top, width, height)
        changes["transform"] = tuple(windows.transform(window, Affine(*geometry.transform)))[:6]
    if rpcs := geometry.rpcs:
        shifts = {"LINE_OFF": box.top, "SAMP_OFF": box.left}
        changes["rpcs"] = rpcs | {key: repr(float(rpcs[key].split()[0]) - by) for key, by in shifts.items() if by}
    shifted = geometry.model_copy(update=changes)
    return description.model_copy(update={"height": height, "width": width, "geometry": shifted})


def leave_out(problem: str, name: str, alternative: str = "") -> InputError:
    """Return an error that states a ``problem``, and as its cure to leave out the option ``name``."""
    return InputError(f"{problem}: leave {option(name)} out{alternative}", option=name)
