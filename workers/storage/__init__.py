"""Files on local disk, in object storage, on the web and in archives."""
