"""A data folder, whole: reading, appending, retention, verifying, repair and copying."""
