"""Reading Radiance (.hdr) files, which hold amounts of light."""

from texmgrf.io.picture import Picture
from texmgrf.support.errors import pixel_count

_SIZE_LINE_BYTES = 40


def decode(content: bytes, name: str) -> Picture:
    """Decode a Radiance file into float samples."""
    import imagecodecs

    # A blank line ends the header. The next line gives the size, as in "-Y 480 +X 640".
    words = content.partition(b"\n\n")[2][:_SIZE_LINE_BYTES].split()
    pixel_count(name, height=int(words[1]), width=int(words[3]))
    return Picture(imagecodecs.rgbe_decode(content), is_light=True)
