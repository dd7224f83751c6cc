"""What Sentinel-1 needs as its pixels are read: calibration, thermal noise, and the strip along its border."""
