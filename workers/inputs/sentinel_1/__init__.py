"""Sentinel-1's corrections as its pixels are read: radiometric calibration, thermal noise and border noise."""
