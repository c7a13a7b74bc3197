"""Files and pictures: VTK for ParaView, PNG, the JSON report and tables."""
