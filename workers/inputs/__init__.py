"""Readers of scenes as they are stored. A scene is described from its headers, then read one box at a time."""
