"""Pictures as PNG files, and as data addresses that fit in a page of limited size."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass

from PIL import Image

_QUALITY = 85


@dataclass(frozen=True, eq=False)
class Picture:
    png: bytes

    @classmethod
    def of(cls, image: Image.Image) -> "Picture":
        return cls(_encoded(image, "png", compress_level=1))

    def address(self, scale: float | None) -> str:
        """The PNG as it is or, with a scale, a smaller JPEG."""
        kind, data = "png", self.png
        if scale is not None:
            image = Image.open(io.BytesIO(self.png)).convert("RGB")
            size = [max(round(scale * length), 1) for length in image.size]
            smaller = image.resize((size[0], size[1]), Image.Resampling.BOX)
            jpeg = _encoded(smaller, "jpeg", quality=_QUALITY, subsampling=0)
            if len(jpeg) < len(data):
                kind, data = "jpeg", jpeg
        return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


@dataclass(frozen=True)
class Slides:
    """Bare pictures of each cycle or slice, which the page lays over `backdrop`'s panels."""

    backdrop: Picture
    boxes: list[tuple[float, ...]]
    """Left, top, width and height of each panel, as shares of the backdrop."""
    labels: list[str]
    pictures: list[tuple[Picture, Picture]]
    first: int = -1
    """Which are shown first."""


def addresses(pictures: Sequence[Picture], room: int) -> dict[Picture, str]:
    """The best that fit in `room` bytes together."""
    for scale in (None, *(0.75**step for step in range(12))):
        found = {picture: picture.address(scale) for picture in pictures}
        if sum(map(len, found.values())) <= room:
            break
    return found


def _encoded(image: Image.Image, kind: str, **options: int) -> bytes:
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()
