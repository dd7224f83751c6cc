"""The one list of real scenes that are set aside. No fit and no tuning may read them; benchmarks report on them."""

from pathlib import Path

from tests.support.scenes import real

# Each entry is the start of a path under the data folder, so a place is set aside with all its bands and dates.
SET_ASIDE = (
    "set12/",
    "optical/pleiades_",
    "optical/landsat8_reduced",
    "optical/sentinel2_red",
    "optical/drone_rgba",
    "ground/sentinel2_l1c_4",
    "ground/sentinel2_l1c_5",
    "ground/sentinel2_l2a_2",
    "ground/sentinel2_water_3",
    "ground/sentinel2_water_4",
    "radar/sentinel1_slc",
    "radar/sentinel1_db",
    "radar/slc_gcps",
    "radar/alos_quadpol",
    "radar/opera_",
    "stacks/land_292322",
    "stacks/land_292325",
    "stacks/sea_292320",
    "stacks/sea_292323",
    "noisy/flood_spain",
    "noisy/earth_engine",
    "noisy/sentinel1_rtc_3",
)


def is_set_aside(name: str) -> bool:
    """Tell whether the scene at this path under the data folder is set aside."""
    return name.startswith(SET_ASIDE)


def scenes(pattern: str, *, set_aside: bool) -> list[Path]:
    """Return the files that match a pattern such as ``stacks/land_*``, from one side of the split."""
    folder, _, names = pattern.rpartition("/")
    return [path for path in sorted(real(folder).glob(names)) if is_set_aside(f"{folder}/{path.name}") == set_aside]
