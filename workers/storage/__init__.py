"""Files on local disk, in object storage and on the web."""
