"""What SEG-Y's fields cannot hold, as numbers in the text header of the files that we write.

The fields hold whole microseconds up to 32767, and lengths to a tenth of a millimetre. Other
programs copy a text header onto data that they have changed, so a note is believed only as far as
the fields bear it out.
"""

import re
from dataclasses import dataclass, field

from fwi_hpc.io.seals import MARK

#: How the second line begins.
CONTENTS = {
    "shots": "SHOT RECORDS",
    "model": "MODEL OR IMAGE",
    "gathers": "IMAGE GATHERS",
    "wavelets": "SOURCE WAVELETS",
}
_NOTE = re.compile(
    r"\b(D[XYZT]|FIRST [XYZT]|LENGTH UNIT|MULTIPLIED BY|DATUM|[XY][01]) "
    r"(-?\d[\d.]*(?:E[-+]\d+)?)(?=[ ,])"
)


@dataclass(frozen=True)
class Notes:
    """Empty for a file from elsewhere."""

    contents: str = ""
    numbers: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, header: bytes) -> "Notes":
        text = header.decode("cp037").upper()
        if MARK not in text[:80]:
            return cls()
        contents = next((key for key, words in CONTENTS.items() if words in text[80:160]), "")
        numbers = {}
        for name, number in _NOTE.findall(text):
            if number.count(".") < 2 and abs(float(number)) < 1e30:
                numbers[name] = float(number)
        return cls(contents, numbers)

    @property
    def factor(self) -> float:
        """By which the sample interval and the delay were multiplied, to fit their fields."""
        return abs(self.numbers.get("MULTIPLIED BY", 0)) or 1.0

    @property
    def line(self) -> tuple[tuple[float, float], tuple[float, float]] | None:
        """As `data.line` gives it."""
        if not {"X0", "Y0", "X1", "Y1"} <= self.numbers.keys():
            return None
        first, second = ((self.numbers[f"X{n}"], self.numbers[f"Y{n}"]) for n in "01")
        return (first, second) if first != second else None

    def refined(self, name: str, rough: float, tolerance: float) -> float:
        """The noted value, if the fields' `rough` one is that value rounded."""
        exact = self.numbers.get(name, rough)
        return exact if abs(exact - rough) <= 1.001 * tolerance else rough
