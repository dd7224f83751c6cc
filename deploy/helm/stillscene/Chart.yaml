apiVersion: v2
name: stillscene
description: Denoising of whole satellite scenes, as a job service on a Dask cluster
version: 0.3.0
appVersion: 0.3.0
