"""Images from outside: files, arrays, masks, folders and named textures."""
