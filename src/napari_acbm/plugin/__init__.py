"""The napari widgets, reader, writer and samples. Private: use the manifest's commands."""
