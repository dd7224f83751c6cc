"""What describes a result: its report, its quicklook, its STAC item and the web page's tiles."""
