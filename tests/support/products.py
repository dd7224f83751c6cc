"""The least that GDAL takes for a DIMAP or a Sentinel-1 SAFE product."""

from tests.support.scenes import write_tiff


def dimap(folder, pixels):
    folder.mkdir()
    write_tiff(folder / "IMAGERY.TIF", pixels)
    (folder / "METADATA.DIM").write_text(f"""<?xml version="1.0"?>
<Dimap_Document><Metadata_Id><METADATA_FORMAT version="1.1">DIMAP</METADATA_FORMAT></Metadata_Id>
<Raster_Dimensions><NCOLS>{pixels.shape[1]}</NCOLS><NROWS>{pixels.shape[0]}</NROWS>
<NBANDS>1</NBANDS></Raster_Dimensions
>
<Data_Access><Data_File><DATA_FILE_PATH href="IMAGERY.TIF"/></Data_File></Data_Access></Dimap_Document>""")
    return folder


def safe(folder, pixels):
    (height, width), name = pixels.shape, "s1a-iw-grd-vv-001"
    for part in "measurement", "annotation/calibration":
        (folder / part).mkdir(parents=True)
    write_tiff(folder / f"measurement/{name}.tiff", pixels)
    points = "".join(
        f"<geolocationGridPoint><line>{y}</line><pixel>{x}</pixel><latitude>{45 - y / 1e4}</latitude>"
        f"<longitude>{5 + x / 1e4}</longitude><height>0</height></geolocationGridPoint>"
        for y in (0, height)
        for x in (0, width)
    )
    (folder / f"annotation/{name}.xml").write_text(f"""<product>
<adsHeader><productType>GRD</productType><polarisation>VV</polarisation>
<mode>IW</mode><swath>IW</swath></adsHeader>
<imageAnnotation><imageInformation><numberOfSamples>{width}</numberOfSamples>
<numberOfLines>{height}</numberOfLines>
<outputPixels>16 bit Unsigned Integer</outputPixels></imageInformation></imageAnnotation>
<geolocationGrid><geolocationGridPointList>{points}</geolocationGridPointList></geolocationGrid></product>""")
    (folder / f"annotation/calibration/{name}.xml").write_text("<calibration/>")
    files = {"a": f"annotation/{name}.xml", "c": f"annotation/calibration/{name}.xml", "m": f"measurement/{name}.tiff"}
    schemas = {"a": "s1Level1ProductSchema", "c": "s1Level1CalibrationSchema", "m": "s1Level1MeasurementSchema"}
    objects = "".join(
        f'<dataObject ID="{key}" repID="{schemas[key]}"><byteStream>'
        f'<fileLocation href="./{file}"/></byteStream></dataObject>'
        for key, file in files.items()
    )
    pointers = "".join(
        f'<metadataObject ID="{key}Annotation"><dataObjectPointer dataObjectID="{key}"/></metadataObject>'
        for key in "ac"
    )
    (folder / "manifest.safe").write_text(f"""<?xml version="1.0"?>
<xfdu:XFDU xmlns:xfdu="urn:ccsds:schema:xfdu:1" version="esa/safe/sentinel-1.0/sentinel-1/sar/level-1">
<informationPackageMap><xfdu:contentUnit>
<xfdu:contentUnit unitType="Measurement Data Unit" repID="s1Level1MeasurementSchema" dmdID="aAnnotation cAnnotation">
<dataObjectPointer dataObjectID="m"/></xfdu:contentUnit></xfdu:contentUnit></informationPackageMap>
<metadataSection>{pointers}</metadataSection><dataObjectSection>{objects}</dataObjectSection></xfdu:XFDU>""")
    return folder
