"""Statistics of a texture that are fitted once, and that several pipelines share."""
