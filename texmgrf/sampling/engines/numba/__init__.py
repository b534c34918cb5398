"""The compiled CPU engine. Imported on first use."""
