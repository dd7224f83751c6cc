"""Small products in the layouts of real ones. Each builder returns the path of the product's index."""

import json
import shutil
import tarfile
import zipfile

import h5py
import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr

from tests.support.scenes import UTM, write_tiff

NOISE = 900.0  # in squared counts, at the first column


def dimap(folder, pixels):
    """Write a DIMAP product of one band, and return its folder."""
    folder.mkdir()
    write_tiff(folder / "IMAGERY.TIF", pixels)
    (folder / "METADATA.DIM").write_text(f"""<?xml version="1.0"?>
<Dimap_Document><Metadata_Id><METADATA_FORMAT version="1.1">DIMAP</METADATA_FORMAT></Metadata_Id>
<Raster_Dimensions><NCOLS>{pixels.shape[1]}</NCOLS><NROWS>{pixels.shape[0]}</NROWS>
<NBANDS>1</NBANDS></Raster_Dimensions
>
<Data_Access><Data_File><DATA_FILE_PATH href="IMAGERY.TIF"/></Data_File></Data_Access></Dimap_Document>""")
    return folder


def xml(tag, *children, **fields):
    """Return an XML element. ``tag`` may carry attributes, and each of ``fields`` becomes a child."""
    inner = "".join(children) + "".join(xml(key, str(value)) for key, value in fields.items())
    return f"<{tag}>{inner}</{tag.split()[0]}>"


def gain(shape, name="sigma0"):
    """Return the calibration gain that ``sentinel_1`` writes, at each pixel. It is linear in rows and columns."""
    rows, columns = np.indices(shape)
    return {"sigma0": 600, "beta0": 470, "gamma0": 550}[name] + 20 * rows / shape[0] - 60 * columns / shape[1]


def noise_power(shape):
    """Return the thermal noise that ``sentinel_1`` writes, in squared counts, at each pixel."""
    rows, columns = np.indices(shape)
    return (NOISE + 300 * columns / shape[1]) * np.where(columns < shape[1] // 2, 1 + rows / shape[0] / 5, 0.8)


def safe(folder, pixels):
    return sentinel_1(folder, {"iw-grd-vv": pixels}).parent


def sentinel_1(folder, images):
    """Write a SAFE product. ``images`` are keyed by swath, kind and polarisation, as in ``iw1-slc-vv``."""
    for part in "measurement", "annotation/calibration":
        (folder / part).mkdir(parents=True)
    objects = units = pointers = ""
    for number, (key, pixels) in enumerate(images.items()):
        name = f"s1a-{key}-00{number}"
        height, width = pixels.shape
        swath, kind, polarisation = key.upper().split("-")
        write_tiff(folder / f"measurement/{name}.tiff", pixels)
        points = (
            xml("geolocationGridPoint", line=y, pixel=x, latitude=45 - y / 1e4, longitude=5 + x / 1e4, height=0)
            for y in (0, height)
            for x in (0, width)
        )
        stored = "16 bit Unsigned Integer" if kind == "GRD" else "16 bit Signed Integer"
        annotation = xml(
            "product",
            xml(
                "adsHeader",
                productType=kind,
                polarisation=polarisation,
                mode="IW",
                swath=swath,
                startTime="2024-01-02T03:04:05",
            ),
            xml(
                "imageAnnotation",
                xml("imageInformation", numberOfSamples=width, numberOfLines=height, outputPixels=stored),
            ),
            xml("geolocationGrid", xml("geolocationGridPointList", *points)),
        )
        ends = {"sigmaNought": 600, "betaNought": 470, "gamma": 550}
        vectors = (
            xml(
                "calibrationVector",
                line=y,
                pixel=f"0 {width}",
                **{tag: f"{at + 20 * y / height} {at + 20 * y / height - 60}" for tag, at in ends.items()},
            )
            for y in (0, height // 3, height)
        )
        across = (
            xml("noiseRangeVector", line=y, pixel=f"0 {width}", noiseRangeLut=f"{NOISE} {NOISE + 300}")
            for y in (0, height)
        )
        along = (
            xml(
                "noiseAzimuthVector",
                firstAzimuthLine=0,
                lastAzimuthLine=height - 1,
                firstRangeSample=left,
                lastRangeSample=right - 1,
                line=f"0 {height}",
                noiseAzimuthLut=factors,
            )
            for left, right, factors in ((0, width // 2, "1 1.2"), (width // 2, width, "0.8 0.8"))
        )
        files = {
            "Product": (f"annotation/{name}.xml", annotation),
            "Calibration": (f"annotation/calibration/calibration-{name}.xml", xml("calibration", *vectors)),
            "Noise": (f"annotation/calibration/noise-{name}.xml", xml("noise", *across, *along)),
            "Measurement": (f"measurement/{name}.tiff", None),
        }
        for schema, (path, text) in files.items():
            if text:
                (folder / path).write_text(text)
            place = xml("byteStream", f'<fileLocation href="./{path}"/>')
            objects += xml(f'dataObject ID="{schema}{number}" repID="s1Level1{schema}Schema"', place)
            pointers += xml(
                f'metadataObject ID="{schema}{number}A"', f'<dataObjectPointer dataObjectID="{schema}{number}"/>'
            )
        about = f'repID="s1Level1MeasurementSchema" dmdID="Product{number}A Calibration{number}A"'
        pointer = f'<dataObjectPointer dataObjectID="Measurement{number}"/>'
        units += xml(f'xfdu:contentUnit unitType="Measurement Data Unit" {about}', pointer)
    root = 'xfdu:XFDU xmlns:xfdu="urn:ccsds:schema:xfdu:1" version="esa/safe/sentinel-1.0/sentinel-1/sar/level-1"'
    sections = (
        xml("informationPackageMap", xml("xfdu:contentUnit", units)),
        xml("metadataSection", pointers),
        xml("dataObjectSection", objects),
    )
    (index := folder / "manifest.safe").write_text(f'<?xml version="1.0"?>\n{xml(root, *sections)}')
    return index


def sentinel_2(folder, images):
    """Write a level-2A product. ``images`` are keyed by band and resolution, as in ``B04_10m``."""
    (folder / "GRANULE/IMG_DATA").mkdir(parents=True)
    paths = [f"GRANULE/IMG_DATA/T31TCJ_20240102T030405_{key}" for key in images]
    for path, pixels in zip(paths, images.values(), strict=True):
        plain = write_tiff(folder / "plain.tif", pixels, **UTM)
        rasterio.shutil.copy(plain, folder / f"{path}.jp2", "JP2OpenJPEG", reversible="yes", quality=100)
        plain.unlink()
    offsets = (xml(f'BOA_ADD_OFFSET band_id="{number}"', str(-1000 - number)) for number in range(13))
    content = xml(
        "Level-2A_User_Product",
        *(xml("IMAGE_FILE", path) for path in paths),
        *offsets,
        BOA_QUANTIFICATION_VALUE=10000,
        PRODUCT_START_TIME="2024-01-02T03:04:05Z",
    )
    (index := folder / "MTD_MSIL2A.xml").write_text(content)
    return index


def landsat(folder, images):
    """Write a Collection 2 product. ``images`` are keyed by the end of their files' names, such as ``QA_PIXEL``."""
    folder.mkdir()
    lines = [f'LANDSAT_PRODUCT_ID = "{folder.name}"', "DATE_ACQUIRED = 2024-01-02", 'SCENE_CENTER_TIME = "03:04:05.0Z"']
    for key, pixels in images.items():
        write_tiff(folder / f"{folder.name}_{key}.TIF", pixels, **UTM)
        field = "QUALITY_L1_PIXEL" if key == "QA_PIXEL" else f"BAND_{key[1:]}"
        lines += [
            f'FILE_NAME_{field} = "{folder.name}_{key}.TIF"',
            f"REFLECTANCE_MULT_{field} = 2E-05",
            f"REFLECTANCE_ADD_{field} = -0.1",
        ]
    (index := folder / f"{folder.name}_MTL.txt").write_text(
        "\r\n".join(["GROUP = LANDSAT_METADATA_FILE", *lines, "END"])
    )
    return index


def _envi(path, pixels):
    pixels.astype(">f4").tofile(path.with_suffix(".img"))
    sizes = f"samples = {pixels.shape[1]}\nlines = {pixels.shape[0]}\nbands = 1"
    path.with_suffix(".hdr").write_text(f"ENVI\n{sizes}\ndata type = 4\ninterleave = bsq\nbyte order = 1\n")


def beam_dimap(folder, images, units=None, is_mapped=True):
    (folder / "snap.data/tie_point_grids").mkdir(parents=True)
    files = bands = ties = ""
    for number, (name, pixels) in enumerate(images.items()):
        _envi(folder / f"snap.data/{name}", pixels)
        files += xml("Data_File", f'<DATA_FILE_PATH href="snap.data/{name}.hdr"/>', BAND_INDEX=number)
        bands += xml(
            "Spectral_Band_Info", BAND_INDEX=number, BAND_NAME=name, PHYSICAL_UNIT=(units or {}).get(name, "intensity")
        )
    for number, (name, first) in enumerate({"latitude": 45, "longitude": 5}.items()):
        _envi(folder / f"snap.data/tie_point_grids/{name}", first + np.indices((3, 4))[number] / 8)
        path = f'<TIE_POINT_GRID_FILE_PATH href="snap.data/tie_point_grids/{name}.hdr"/>'
        files += xml("Tie_Point_Grid_File", path, TIE_POINT_GRID_INDEX=number)
        ties += xml(
            "Tie_Point_Grid_Info",
            TIE_POINT_GRID_INDEX=number,
            TIE_POINT_GRID_NAME=name,
            OFFSET_X=0.5,
            OFFSET_Y=0.5,
            STEP_X=30,
            STEP_Y=40,
        )
    placed = xml("Coordinate_Reference_System", WKT=rasterio.CRS.from_epsg(32631).to_wkt()) + xml(
        "Geoposition", IMAGE_TO_MODEL_TRANSFORM="10,1,2,-10,5e5,48e5"
    )
    sections = (
        xml("Metadata_Id", METADATA_PROFILE="BEAM-DATAMODEL-V1"),
        xml("Data_Access", files),
        xml("Image_Interpretation", bands),
    )
    (index := folder / "snap.dim").write_text(
        xml("Dimap_Document", *sections, placed if is_mapped else xml("Tie_Point_Grids", ties))
    )
    return index


def polsarpro(folder, images):
    folder.mkdir()
    for name, pixels in images.items():
        pixels.astype("<c8" if np.iscomplexobj(pixels) else "<f4").tofile(folder / f"{name}.bin")
    (index := folder / "config.txt").write_text("Nrow\n{}\n---------\nNcol\n{}\n---------\n".format(*pixels.shape))
    return index


def stac_item(folder, images, home=""):
    folder.mkdir()
    assets = {"thumbnail": {"href": "gone.tif", "roles": ["thumbnail"]}}
    for name, pixels in images.items():
        size = 960 / pixels.shape[1]
        write_tiff(
            folder / f"{name} 1.tif", pixels, crs="EPSG:32631", transform=rasterio.Affine(size, 0, 5e5, 0, -size, 48e5)
        )
        band = {"scale": 1e-4, "offset": -0.1, "nodata": 0} if name != "scl" else {}
        assets[name] = {"href": f"{home or '.'}/{name}%201.tif", "type": "image/tiff", "raster:bands": [band]}
    item = {
        "type": "Feature",
        "stac_version": "1.0.0",
        "properties": {"datetime": "2024-01-02T03:04:05Z"},
        "assets": assets,
    }
    (index := folder / "item.json").write_text(json.dumps(item))
    return index


def nisar(folder, images):
    """Write an RSLC at half precision. ``images`` are keyed by frequency and polarisation, as in ``A/HH``."""
    folder.mkdir()
    with h5py.File(path := folder / "rslc.h5", "w") as file:
        root = file.create_group("science/LSAR/RSLC")
        root["swaths/zeroDopplerTime"] = 100 + np.arange(len(next(iter(images.values())))) / 10
        for key, pixels in images.items():
            pairs = np.empty(pixels.shape, [("r", "<f2"), ("i", "<f2")])
            pairs["r"], pairs["i"] = pixels.real, pixels.imag
            root[f"swaths/frequency{key}"] = pairs
            root[f"swaths/frequency{key[0]}"].require_dataset(
                "slantRange", pixels.shape[1:], "f8", data=8e5 + 5 * np.arange(pixels.shape[1])
            )
        layers, rows, columns = np.indices((2, 9, 9))
        cube = {
            "coordinateX": 5 + columns / 8 + layers,
            "coordinateY": 45 - rows / 8,
            "epsg": 4326,
            "heightAboveEllipsoid": [0, 500],
        }
        for name, values in (
            cube | {"zeroDopplerTime": 100 + np.arange(9.0), "slantRange": 8e5 + 50 * np.arange(9)}
        ).items():
            root[f"metadata/geolocationGrid/{name}"] = values
    return path


def eopf(folder, images):
    nodes, axes = {}, ("azimuth_time", "ground_range")
    for polarisation, pixels in images.items():
        root, (height, width) = f"S01SIWGRD_20240102T030405_0025_A000_0000_000000_{polarisation}", pixels.shape
        full = {
            axes[0]: np.datetime64("2024-01-02", "ns") + np.arange(height) * 1_500_000,
            axes[1]: 10.0 * np.arange(width),
        }
        ends, corners = {name: values[[0, -1]] for name, values in full.items()}, np.ix_([0, -1], [0, -1])
        rows, columns = (each[corners] for each in np.indices(pixels.shape))
        places = {"latitude": (axes, 45 - rows / 1e4), "longitude": (axes, 5 + columns / 1e4)}
        nodes[f"{root}/measurements"] = xr.Dataset({"grd": (axes, pixels)}, full)
        nodes[f"{root}/conditions/gcp"] = xr.Dataset({"height": (axes, 0.0 * rows)}, ends | places)
        nodes[f"{root}/quality/calibration"] = xr.Dataset({"sigma_nought": (axes, gain(pixels.shape)[corners])}, ends)
    xr.DataTree.from_dict(nodes).to_zarr(store := folder / "grd.zarr", zarr_format=2)
    return store


def packed(folder, kind):
    """Pack the folder into an archive beside it, and return that. The folder is deleted, so nothing reads from it."""
    path = folder.with_name(f"{folder.name}.{kind}")
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(folder.rglob("*")):
                archive.write(file, file.relative_to(folder.parent))
    else:
        with tarfile.open(path, "w:gz" if kind == "tar.gz" else "w") as archive:
            archive.add(folder, ".")
    shutil.rmtree(folder)
    return path


def copy_to(place, folder):
    """Copy every file below a local folder to the ``Location`` ``place``."""
    for file in [each for each in folder.rglob("*") if each.is_file()]:
        (place / file.relative_to(folder).as_posix()).write(file.read_bytes())
