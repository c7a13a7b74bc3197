"""Open files with ParaView's own readers and filters, and print what it sees as JSON."""

import json
import sys

from paraview import simple


def probe(path):
    reader = simple.OpenDataFile(path)
    times = list(reader.TimestepValues) if path.endswith(".pvd") else []
    time = times[-1] if times else 0.0
    reader.UpdatePipeline(time)
    arrays = [*reader.PointData.values(), *reader.CellData.values()]
    ranges = {
        each.Name: each.GetRange(-1 if each.GetNumberOfComponents() > 1 else 0) for each in arrays
    }
    seen = {"times": times, "ranges": ranges}
    filters = {}
    if "displacement" in ranges:
        filters["warped"] = simple.WarpByVector(Input=reader, Vectors=["POINTS", "displacement"])
    if "velocity" in ranges:
        tracer = simple.StreamTracer(Input=reader, SeedType="Line", Vectors=["POINTS", "velocity"])
        tracer.SeedType.Point1, tracer.SeedType.Point2 = [1.1, 0.2, 0], [1.1, 0.8, 0]
        filters["stream"] = tracer
    for name, each in filters.items():
        each.UpdatePipeline(time)
        seen[name] = each.GetDataInformation().GetBounds()
    return seen


print(json.dumps([probe(path) for path in sys.argv[1:]]))
