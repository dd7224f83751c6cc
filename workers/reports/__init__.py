"""What goes with a result: its report, its picture and its STAC item."""
