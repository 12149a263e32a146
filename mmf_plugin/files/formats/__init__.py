"""One module or folder for each format. A reader gives a `Grid`, and a writer takes `Contents`."""
