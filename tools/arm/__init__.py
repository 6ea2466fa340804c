"""`make test-arm`: runs the library on an emulated ARM processor, and compares its results with this machine's."""
