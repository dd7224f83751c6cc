"""Opening a path or URL as a scene, with the reader that suits it, and listing the scenes in a folder."""
