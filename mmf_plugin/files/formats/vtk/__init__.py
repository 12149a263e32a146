"""VTK's formats: legacy files, XML files, and the files that list other files."""
