"""Images: reading and writing them, turning them into tensors and levels, and resampling them."""
