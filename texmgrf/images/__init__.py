"""Images: files, conversion to tensors, quantizers and named textures."""
