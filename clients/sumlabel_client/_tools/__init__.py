"""What the commands do with files and no network: label files, graph writers, sizes and drawing."""
